"""The layout that the kernel wants: float32 rows that are whole cache lines."""

from typing import Any

import numpy as np

LINE = 16  # float32 numbers in a cache line
WINDOW = 4096  # Tiles begin at multiples of this many columns.


def whole_lines(width: int) -> int:
    return width + -width % LINE


def aligned_zeros(rows: int, width: int) -> np.ndarray:
    """A float32 array that begins on a cache line, so that no row straddles an extra one."""
    spare = np.zeros(rows * width + LINE, np.float32)
    skip = -spare.ctypes.data // spare.itemsize % LINE
    return spare[skip : skip + rows * width].reshape(rows, width)


class Panel:
    """Rows of a tall array, gathered in one piece for the kernel."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows
        if rows.ctypes.data % (LINE * rows.itemsize):  # as it is when another worker sent it
            self.rows = aligned_zeros(*rows.shape)
            self.rows[:] = rows

    def __reduce__(self) -> tuple[Any, ...]:
        return Panel, (self.rows,)

    def __sizeof__(self) -> int:
        return self.rows.nbytes
