"""A dense matrix in delimited text, with or without the names of its rows and columns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.build.entries import Entries
from dblock.graph.ids import alike, as_ids, find, ids_of
from dblock.graph.nodes import named
from dblock.graph.statistics import no_edges
from dblock.readers.matrices.layout import apart, as_in_r, count_up
from dblock.readers.options import Options
from dblock.readers.source import Source, check_distinct, reserve_reading
from dblock.readers.text.dialect import Dialect
from dblock.readers.text.headers import usual_width
from dblock.readers.text.numbers import BadCell, decimal_mark, finite, to_floats
from dblock.readers.text.table import Share, Table, filled_rows, lengths
from dblock.runtime.job import current_job, note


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
    table = replace(table, line_bytes=table.line_bytes / width * 4)
    reserve_reading(width)
    # A first pass learns each share's rows, and so where its entries belong.
    counting = table.shares(partial(_first_cells, first + width))
    found = current_job().map(_gathered, counting, phase="Counting rows")
    starts = np.cumsum([0, *map(len, found)]).tolist()
    shares = table.shares(_RowParser(first, width, mark))
    parts = [partial(_entries, share, start) for share, start in zip(shares, starts, strict=False)]
    # MRtrix writes one triangle of a symmetric matrix.
    stated = False if any("tck2connectome" in line for line in table.comments) else None
    shape = starts[-1], width
    if not (labels or names):
        return Source.of_matrix(parts, shape, directed=stated)
    note(f"Read a {shape[0]:,} × {shape[1]:,} matrix with named nodes.")
    sides = [
        as_ids(pa.concat_arrays(found)) if labels else ids_of(range(shape[0])),
        ids_of(names or range(width)),
    ]
    return _with_names(Source(parts, [], directed=stated), sides, options, table.name)


def _first_cells(width: int, dialect: Dialect, block: bytes) -> pa.Array:
    (first,) = dialect.cells(block, [0])
    return first if lengths(first).all() else filled_rows(dialect.cells(block, range(width)))[0]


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
        values = to_floats(entries, self.mark, "the entry", dialect.delimiter)
        return finite(values).reshape(self.width, -1).T


def _entries(share: Share[np.ndarray], start: int) -> Iterator[Entries]:
    for dense in share():
        rows, columns = dense.nonzero()
        yield Entries(rows + start, columns, dense[rows, columns])
        start += len(dense)


def _with_names(source: Source, sides: list[pa.Array], options: Options, where: str) -> Source:
    """One set of nodes if the rows and the columns are named alike, or only one of them is."""
    for side in sides:
        check_distinct(side, where)
    rows, columns = alike(sides)
    order = find(columns, rows)
    labels, names = ([str(name) for name in side.to_pylist()] for side in sides)
    if len(rows) == len(columns) and (order < 0).any():
        if count_up(names) or list(map(as_in_r, names)) == list(map(as_in_r, labels)):
            return replace(source, sides=[named(sides[0])])
        if count_up(labels):
            return replace(source, sides=[named(sides[1])])
    if len(rows) != len(columns) or (order < 0).any():
        if options.bipartite or (order < 0).all() or count_up(names) or count_up(labels):
            note("Its rows and its columns are different nodes, so it is bipartite.")
            return replace(source, sides=[named(side) for side in sides])
        if options.directed is None:
            raise InputError(
                f"{where} has rows and columns that are named alike, but only one side has "
                f"{min(set(labels) ^ set(names))}. Drop it, or use --directed or --undirected for "
                "one set of nodes, or --bipartite for two."
            )
        rows = pa.concat_arrays([rows, columns.filter(to_arrow(order < 0))])
    reorder = partial(_reordered, current_job().share(find(columns, rows)))
    return source.changed(reorder, sides=[named(as_ids(rows))])


def _reordered(order: np.ndarray, entries: Entries) -> Entries:
    return replace(entries, columns=order[:][entries.columns])
