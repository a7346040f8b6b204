"""Lines of ``row column [value]``, counted from 1, as Matrix Market and FSL write them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dblock.graph.build.entries import Entries
from dblock.readers.text.dialect import Dialect
from dblock.readers.text.numbers import BadCell, finite, to_floats


@dataclass(frozen=True)
class CoordinateParser:
    shape: tuple[int, int]

    def __call__(self, dialect: Dialect, block: bytes) -> Entries:
        cells = dialect.cells(block, range(dialect.width))
        ends = list(map(positions, cells, self.shape, ("row", "column")))
        weights = finite(to_floats(cells[2], ".", "the value")) if len(cells) > 2 else None
        return Entries(ends[0], ends[1], weights)


def positions(cells: pa.Array, size: int, what: str) -> np.ndarray:
    """Numbers from 1 as positions from 0."""
    numbers = to_floats(cells, ".", f"the {what}")
    if not ((numbers >= 1) & (numbers <= size) & (numbers == np.trunc(numbers))).all():
        raise BadCell(f"the {what} is not a whole number from 1 to {size}. Correct it")
    return numbers.astype(np.int32) - 1
