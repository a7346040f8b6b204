"""Points in scratch, a block of rows at a time, scaled so that their metric is the Euclidean."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dblock.storage import files

BLOCK_VALUES = 2**22
LEAST_BLOCKS, LEAST_ROWS = (
    16,
    1024,
)  # The first gives every core work, and the second BLAS its speed.


@dataclass(frozen=True)
class Points:
    numbers: np.ndarray
    """Each one's node."""
    rows: Any
    """NumPy's of float32, or SciPy's of float64."""
    means: np.ndarray | None = None
    """For sparse rows, what is still to be taken from every value, times the root of the width."""

    def __len__(self) -> int:
        return len(self.numbers)

    @classmethod
    def of(cls, numbers: np.ndarray, rows: Any, metric: str) -> Self:
        """From rows of float64. One that has no direction, and needs one, is left out."""
        if metric == "euclidean":
            return cls(numbers, rows.astype(np.float32) if isinstance(rows, np.ndarray) else rows)
        if isinstance(rows, np.ndarray):
            rows = centred(rows) if metric == "correlation" else rows
            kept = (lengths := np.sqrt(np.einsum("ij,ij->i", rows, rows))) > 0
            return cls(numbers[kept], (rows[kept] / lengths[kept, None]).astype(np.float32))
        means = rows.sum(axis=1) / np.sqrt(rows.shape[1]) * (metric == "correlation")
        squares = rows.power(2).sum(axis=1)
        kept = np.flatnonzero(squares - means**2 > 1e-12 * squares)
        scale = (squares - means**2)[kept] ** -0.5
        return cls(numbers[kept], rows[kept].multiply(scale[:, None]).tocsr(), means[kept] * scale)

    def squared_lengths(self) -> np.ndarray:
        if isinstance(self.rows, np.ndarray):
            return np.einsum("ij,ij->i", self.rows, self.rows)
        return self.rows.power(2).sum(axis=1) - (0 if self.means is None else self.means**2)

    def products(self, mine: Any, others: "Points") -> np.ndarray:
        """The inner products of some of these with the ``others``."""
        products = self.rows[mine] @ others.rows.T
        if isinstance(products, np.ndarray):
            return products
        products = products.toarray()
        if self.means is not None and others.means is not None:
            products -= np.outer(self.means[mine], others.means)
        return products


@dataclass(frozen=True)
class Block:
    """A file of `Points`: some arrays, end to end."""

    url: str
    shape: tuple[int, int]
    layout: dict[str, tuple[str, int]]
    """Each array's type and size."""

    @classmethod
    def write(cls, url: str, points: Points) -> Self:
        rows, arrays = points.rows, {"numbers": points.numbers.astype(np.int64)}
        arrays |= {} if points.means is None else {"means": points.means}
        if isinstance(rows, np.ndarray):
            arrays["rows"] = rows.ravel()
        else:
            arrays |= {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
        files.write_bytes(url, *(array.view(np.uint8).data for array in arrays.values()))
        return cls(url, rows.shape, {name: (a.dtype.str, a.size) for name, a in arrays.items()})

    @property
    def is_dense(self) -> bool:
        return "rows" in self.layout

    def read(self) -> Points:
        content, arrays, offset = files.read_bytes(self.url), {}, 0
        for name, (kind, size) in self.layout.items():
            arrays[name] = np.frombuffer(content, kind, size, offset)
            offset += arrays[name].nbytes
        if self.is_dense:
            return Points(arrays["numbers"], arrays["rows"].reshape(self.shape))
        from scipy import sparse

        rows = sparse.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]), self.shape)
        return Points(arrays["numbers"], rows.copy(), arrays.get("means"))

    def numbers(self) -> np.ndarray:
        return np.frombuffer(files.read_bytes(self.url, 0, 8 * self.shape[0]), np.int64)


@dataclass(frozen=True)
class Stacked:
    """Dense blocks as one array of half precision, which slices by rows."""

    blocks: Sequence[Block]
    dtype = np.dtype(np.float16)

    @property
    def shape(self) -> tuple[int, int]:
        return sum(block.shape[0] for block in self.blocks), self.blocks[0].shape[1]

    def __getitem__(self, rows: slice) -> np.ndarray:
        pieces, first = [], 0
        for block in self.blocks:
            height, width = block.shape
            start, stop = max(rows.start - first, 0), min(rows.stop - first, height)
            if start < stop:
                span = (8 * height + 4 * width * row for row in (start, stop))
                pieces.append(np.frombuffer(files.read_bytes(block.url, *span), np.float32))
            first += height
        return np.concatenate(pieces).reshape(-1, self.shape[1])


def block_rows(count: int, width: int, neighbours: int) -> int:
    """How many points make a block. Their neighbours must fit in a task too."""
    most = max(BLOCK_VALUES // max(width, neighbours), 1)
    return min(max(-(-count // LEAST_BLOCKS), LEAST_ROWS), most)


def centred(rows: np.ndarray) -> np.ndarray:
    """A constant row becomes exactly 0, whatever the rounding of its mean."""
    rows = rows - rows[:, :1]
    rows -= rows.mean(axis=1, keepdims=True)
    return rows
