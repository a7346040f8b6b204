"""A dense matrix in delimited text, with or without the names of its rows and columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from operator import not_
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import to_arrow, to_numpy
from dblock.graph.build.entries import Entries
from dblock.graph.ids import as_ids, ids_of
from dblock.graph.statistics import no_edges
from dblock.readers.matrices.layout import apart
from dblock.readers.matrices.names import with_names
from dblock.readers.options import Options
from dblock.readers.source import Source, reserve_reading
from dblock.readers.text.dialect import Dialect
from dblock.readers.text.headers import column, usual_width
from dblock.readers.text.numbers import MISSING_CELL, BadCell, decimal_mark, to_floats
from dblock.readers.text.table import Share, Table, filled_rows, first_cells, lengths
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job


def read_dense_text(table: Table, options: Options) -> Source:
    options.allow("a matrix", "format", "decimal")
    if not table.rows:
        raise no_edges()
    labels, names, rows = apart(table)
    mark = options.decimal or decimal_mark(
        [c for row in rows[:200] for c in row[:200]], table.dialect.delimiter
    )
    first = int(bool(labels))
    width = len(names) if names else usual_width(rows)
    if not (labels or names) and _ends_in_blank_nodes(table):
        width = table.dialect.width
    table = replace(table, line_bytes=table.line_bytes / width * 4)
    reserve_reading(width)
    # A first pass learns each share's rows, and so where its entries belong.
    row_names = current_job().map(_gathered, table.shares(first_cells), phase="Counting rows")
    starts = np.cumsum([0, *map(len, row_names)]).tolist()
    shares = table.shares(_RowParser(first, width, mark))
    parts = [partial(_entries, share, start) for share, start in zip(shares, starts, strict=False)]
    # MRtrix writes one triangle of a symmetric matrix.
    stated = False if any("tck2connectome" in line for line in table.comments) else None
    source, height = Source(parts, []), starts[-1]
    if not labels and height < width:
        # pandas writes a node that is all NaN as an empty row, and only its column shows where.
        filled = np.flatnonzero([bool(column(rows, number)) for number in range(width)])
        if len(filled) == height:
            source, height = source.changed(partial(_among, current_job().broadcast(filled))), width
    facts: dict[str, Any] = {"directed": stated, "triangle": True}
    if not (labels or names):
        return Source.of_matrix(source.parts, (height, width), **facts)
    sides = [ids_of(names or range(width))] * 2
    if labels or height != width:
        sides[0] = as_ids(pa.concat_arrays(row_names)) if labels else ids_of(range(height))
    if not (labels and names) and height != width:
        options = replace(options, bipartite=True)
    return with_names(replace(source, cells=(height, width), **facts), sides, options, table.name)


def _ends_in_blank_nodes(table: Table) -> bool:
    """Whether the last columns are empty, and as many rows of delimiters alone end the file."""
    blank = table.dialect.width - max(len(row) - _trailing(row) for row in table.rows)
    if not blank:
        return False
    shares = current_job().map(_listed, table.shares(_filled_lines), phase="Counting rows")
    return _trailing([is_filled for share in shares for is_filled in share]) == blank


def _trailing(cells: Sequence[object]) -> int:
    """How many at the end are empty."""
    return sum(1 for _ in takewhile(not_, reversed(cells)))


def _filled_lines(dialect: Dialect, block: bytes) -> list[bool]:
    delimiter = dialect.delimiter.encode()
    lines = (line for line in block.split(b"\n") if delimiter in line)
    return [bool(line.strip(delimiter + b' "')) for line in lines]


def _listed(share: Share[list[bool]]) -> list[bool]:
    return [is_filled for block in share() for is_filled in block]


def _gathered(share: Share[pa.Array]) -> pa.Array:
    return pa.concat_arrays([pa.nulls(0, pa.string()), *share()])


@dataclass(frozen=True)
class _RowParser:
    first: int
    width: int
    mark: str | None

    def __call__(self, dialect: Dialect, block: bytes) -> np.ndarray:
        cells = filled_rows(dialect.cells(block, range(dialect.width)))
        if any(lengths(extra).any() for extra in cells[self.first + self.width :]):
            raise BadCell(f"it has more than the {self.width} entries that were expected")
        if self.first and not lengths(cells[0]).all():
            raise BadCell("the row has no name. Give it one")
        entries = pa.concat_arrays(cells[self.first : self.first + self.width])
        values = np.full(len(entries), np.nan)
        try:
            values = to_floats(entries, self.mark, "the entry", dialect.delimiter)
        except BadCell:  # The builder judges whether a cell may be missing.
            given = ~to_numpy(pc.match_substring_regex(entries, MISSING_CELL))
            numbers = entries.filter(to_arrow(given))
            values[given] = to_floats(numbers, self.mark, "the entry", dialect.delimiter)
        return values.reshape(self.width, -1).T


def _entries(share: Share[np.ndarray], start: int) -> Iterator[Entries]:
    for dense in share():
        rows, columns = dense.nonzero()
        yield Entries(rows + start, columns, dense[rows, columns])
        start += len(dense)


def _among(filled: Vector, entries: Entries) -> Entries:
    entries = entries[np.isin(entries.columns, filled[:])]
    return replace(entries, rows=filled[entries.rows])
