"""A delimited file: its layout, told from its first lines, and its cells, read in shares."""

import csv
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import to_arrow, to_numpy
from dblock.graph.build.entries import BATCH_ENTRIES
from dblock.readers.text.dialect import Dialect
from dblock.readers.text.headers import Row
from dblock.readers.text.lines import Lines
from dblock.readers.text.numbers import BadCell
from dblock.runtime.job import current_job

T = TypeVar("T")

SHARE_BYTES = 2**28  # at most, for one task


@dataclass(frozen=True)
class Table:
    lines: Lines
    dialect: Dialect
    line_bytes: float
    names: Row | None = None
    skip: int = 0
    """The number of lines above the first row."""
    rows: Sequence[Row] = ()
    """A sample from the top."""
    complete: bool = False
    """Whether the sample is the whole table."""
    comments: Sequence[str] = ()
    """The comments above the first row."""
    titles: Sequence[str] = ()

    @property
    def name(self) -> str:
        return self.lines.file.name

    def shares(self, convert: Callable[[Dialect, bytes], T]) -> list["Share[T]"]:
        """A task's share of the rows each, about a batch long."""
        size = min(int(0.95 * BATCH_ENTRIES * self.line_bytes), SHARE_BYTES)
        first, *rest = self.lines.split(max(size, self.top_bytes))
        share = Share(first, self.dialect, self.skip, convert)
        return [share, *(replace(share, lines=lines, skip=0) for lines in rest)]

    def sized_shares(
        self, convert: Callable[[Dialect, bytes], T]
    ) -> list[tuple["Share[T]", float]]:
        """The shares, each with a guess at its number of rows."""
        shares, rows = self.shares(convert), self.lines.size / max(self.line_bytes, 1)
        # A file is split so that its shares run side by side: they must not be joined again.
        return [(share, rows if len(shares) == 1 else math.inf) for share in shares]

    @property
    def top_bytes(self) -> int:
        """A share of this size surely holds the lines to skip."""
        above = [*self.comments, *self.titles, *(self.names or [])]
        return 8 * (sum(map(len, above)) + len(above) + self.skip) + 1


@dataclass(frozen=True)
class Share(Generic[T]):
    """Called, it yields what ``convert`` makes of each block, or names the line that fails."""

    lines: Lines
    dialect: Dialect
    skip: int
    convert: Callable[[Dialect, bytes], T]

    def __call__(self) -> Iterator[T]:
        skip = self.skip
        for number, block in enumerate(self.lines.blocks()):
            skipped = 0
            if skip:
                *above, block = block.split(b"\n", skip)
                skipped, skip = len(above), skip - len(above)
            try:
                yield self.convert(self.dialect, block)
            except BadCell as fault:
                line, text, cause = self._first_fault(block, fault)
                line += self.lines.count_before(number) + skipped + 1
                raise bad_line(self.lines.file.name, line, text, cause) from None

    def _first_fault(self, block: bytes, fault: BadCell) -> tuple[int, str, BadCell]:
        """Halve a block that fails until one row is left."""
        lines = block.splitlines(keepends=True)
        starts = [*row_starts(lines, self.dialect.delimiter), len(lines)]
        low, high = 0, len(starts) - 1
        while True:
            middle = max((low + high) // 2, low + 1)
            try:
                self.convert(self.dialect, b"".join(lines[starts[low] : starts[middle]]))
            except BadCell as narrower:
                fault, high = narrower, middle
                if high - low == 1:
                    break
            else:
                if middle == high:
                    break
                low = middle
        return starts[low], lines[starts[low]].decode(), fault


def count_rows(table: Table) -> list[int]:
    """The number of rows in each of a table's shares."""
    return current_job().map(_total, table.shares(_count), phase="Counting rows")


def _count(dialect: Dialect, block: bytes) -> int:
    return len(first_cells(dialect, block))


def first_cells(dialect: Dialect, block: bytes) -> pa.Array:
    """The first cell of each row that is not empty."""
    (first,) = dialect.cells(block, [0])
    return (
        first
        if lengths(first).all()
        else filled_rows(dialect.cells(block, range(dialect.width)))[0]
    )


def _total(share: Share[int]) -> int:
    return sum(share())


def row_starts(lines: Sequence[bytes], delimiter: str) -> list[int]:
    """The lines on which rows begin: all, but for those within a quoted cell."""
    if not any(b'"' in line for line in lines):
        return list(range(len(lines)))
    uncommented = ("\n" if line.startswith((b"#", b"%")) else line.decode() for line in lines)
    reader = csv.reader(uncommented, delimiter=delimiter, skipinitialspace=True)
    starts = [0]
    with suppress(csv.Error):
        starts.extend(reader.line_num for _ in reader)
    return [start for start in starts if start < len(lines)]


def bad_line(name: str, line: int, text: str, cause: object) -> InputError:
    text = text.rstrip("\n")
    shown = repr(text[:80]) + ("…" if len(text) > 80 else "")
    return InputError(f"{name}, line {line} ({shown}): {cause}.")


def filled_rows(cells: list[pa.Array]) -> list[pa.Array]:
    """Columns less the rows in which all of them are empty."""
    if not len(cells[0]) or lengths(cells[0]).all():
        return cells
    filled = to_arrow(np.logical_or.reduce([lengths(column) > 0 for column in cells]))
    return [column.filter(filled) for column in cells]


def lengths(cells: pa.Array) -> np.ndarray:
    return to_numpy(pc.binary_length(cells))
