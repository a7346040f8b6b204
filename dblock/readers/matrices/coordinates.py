"""Lines of ``row column [value]``, counted from 1, as Matrix Market and FSL write them."""

from dataclasses import dataclass

import numpy as np

from dblock.graph.build.entries import Entries
from dblock.readers.text.dialect import Dialect
from dblock.readers.text.numbers import BadCell, finite, to_floats
from dblock.readers.text.table import Share, Table
from dblock.runtime.job import current_job


@dataclass(frozen=True)
class CoordinateParser:
    shape: tuple[int, int]

    def __call__(self, dialect: Dialect, block: bytes) -> Entries:
        cells = dialect.cells(block, range(dialect.width))
        ends = []
        for own, size, what in zip(cells, self.shape, ("row", "column"), strict=False):
            numbers = to_floats(own, ".", f"the {what}")
            if not ((numbers >= 1) & (numbers <= size) & (numbers == np.trunc(numbers))).all():
                raise BadCell(f"the {what} is not a whole number from 1 to {size}. Correct it")
            ends.append(numbers.astype(np.int32) - 1)
        weights = finite(to_floats(cells[2], ".", "the value")) if len(cells) > 2 else None
        return Entries(ends[0], ends[1], weights)


def count_rows(table: Table) -> list[int]:
    """The number of rows in each of a table's shares."""
    return current_job().map(_total, table.shares(_count), phase="Counting entries")


def _count(dialect: Dialect, block: bytes) -> int:
    return len(dialect.cells(block, [0])[0])


def _total(share: Share[int]) -> int:
    return sum(share())
