"""The layout that the kernel wants: rows of whole vectors, which begin on cache lines."""

from typing import Any

import numpy as np

FLOATS_PER_LINE = 16  # float32 numbers in a cache line, and in one of the kernel's vectors
CACHE_LINE_BYTES = 64
WINDOW = 4096  # Tiles begin at multiples of this many columns.


def padded_width(width: int) -> int:
    """The width of a row that fills whole cache lines."""
    return width + -width % FLOATS_PER_LINE


def aligned_zeros(rows: int, width: int, dtype: Any = np.float32) -> np.ndarray:
    """An array that begins on a cache line, so that no row straddles an extra one."""
    size = rows * width * np.dtype(dtype).itemsize
    spare = np.zeros(size + CACHE_LINE_BYTES, np.uint8)
    skip = -spare.ctypes.data % CACHE_LINE_BYTES
    return spare[skip : skip + size].view(dtype).reshape(rows, width)


class Panel:
    """Rows of a tall array, gathered in one piece for the kernel."""

    def __init__(self, rows: np.ndarray, windows: np.ndarray) -> None:
        """``windows`` has the row at which each window of the matrix's columns ends."""
        self.rows, self.windows = rows, windows
        if rows.ctypes.data % CACHE_LINE_BYTES:  # as it is when another worker sent it
            self.rows = aligned_zeros(len(rows), rows.shape[1], rows.dtype)
            self.rows[:] = rows

    def __reduce__(self) -> tuple[Any, ...]:
        return Panel, (self.rows, self.windows)

    def __sizeof__(self) -> int:
        return self.rows.nbytes
