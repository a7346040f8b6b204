"""A dense matrix in delimited text, with or without the names of its rows and columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.entries import Entries
from dblock.graph.ids import as_ids, find, ids_of
from dblock.graph.nodes import named
from dblock.graph.survey import no_edges
from dblock.readers.edge_list import KONECT
from dblock.readers.options import Options
from dblock.readers.source import Source, check_distinct, reserve_reading
from dblock.readers.text.dialect import Dialect
from dblock.readers.text.headers import Row, column, mostly_numbers, usual_width
from dblock.readers.text.numbers import MISSING, BadCell, decimal_mark, finite, is_number, to_floats
from dblock.readers.text.table import Share, Table, filled_rows, lengths
from dblock.readers.vocabulary import is_weight_name, known_pairs, names_direction, squeezed
from dblock.runtime.job import current_job, note

WIDEST_EDGE_LIST = 12  # More columns than this, all of numbers, are a matrix.


def heads_matrix(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row names a matrix's columns, though they be numbers or stand again below."""
    width, labels = usual_width(below), column(below, 0)
    if width < 3 or not _holds_numbers([other[1:] for other in below]):
        return False
    if len(row) == width and not row[0]:
        return all(row[1:]) and len(labels) == len(below)
    if len(row) == width - 1 or (len(row) == width and not is_number(row[0])):
        return len(set(labels)) == len(labels) > 1 and set(labels) <= set(row[1 - width :])
    counts = row in ([str(number + first) for number in range(width)] for first in (0, 1))
    return counts and width > 3 and (len(below) == width or width > WIDEST_EDGE_LIST)


def is_matrix(table: Table, options: Options) -> bool:
    """Tell a matrix from an edge list."""
    if options.format or options.names_columns:
        return options.format == "matrix"
    if not table.rows or any(map(KONECT.match, table.comments[:1])):
        return False
    labels, names, rows = _apart(table)
    if labels and names and len(labels) > 1 and _are_among(labels, names):
        return _holds_numbers(rows)
    if names and (names_direction(names) or any(map(is_weight_name, names[:5]))):
        return False
    width = usual_width(rows)
    if not _holds_numbers(rows) or width < 2:
        return False
    if labels and table.names and not table.names[0] and not _count_up(labels):
        return True
    square = table.complete and len(rows) == width
    if width > WIDEST_EDGE_LIST or (square and width > 4):
        return True
    if (
        width == 2
        or (labels and len(set(labels)) < len(labels))
        or (names and known_pairs(names) and not square)
    ):
        return False
    return _small_one_is_matrix(table, rows, square)


def read_dense_text(table: Table, options: Options) -> Source:
    options.allow("a matrix", "format", "decimal")
    if not table.rows:
        raise no_edges()
    labels, names, rows = _apart(table)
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
    row_ids = as_ids(pa.concat_arrays(found)) if labels else None
    return _with_names(Source(parts, [], directed=stated), shape, row_ids, names, table.name)


def _apart(table: Table) -> tuple[Row, Row, list[Row]]:
    """The sample's row names, the column names, and the cells between them."""
    rows, names = list(table.rows), list(table.names or [])
    if not names[-1:] or not names[-1]:  # A delimiter may end every line.
        names, rows = _trimmed(names), [_trimmed(row) for row in rows]
    labels = [row[0] for row in rows]
    has_corner = bool(names) and (
        not names[0] or (len(labels) > 1 and set(labels) <= set(names[1:]))
    )
    if has_corner or not mostly_numbers(
        [label for label in labels if label not in MISSING] or ["0"]
    ):
        return labels, names[1:], [row[1:] for row in rows]
    return [], names, rows


def _trimmed(row: Row) -> Row:
    return row[:-1] if row and not row[-1] else row


def _holds_numbers(rows: Sequence[Row]) -> bool:
    cells = [cell for row in rows[:50] for cell in row[:200] if cell not in MISSING]
    return bool(cells) and sum(map(is_number, cells)) >= 0.85 * len(cells)


def _count_up(names: Sequence[str]) -> bool:
    """Whether these are the names that R or pandas give when there are none."""
    numbers = [re.sub(r"^[VX]", "", name) for name in names]
    return any(numbers == [str(n + first) for n in range(len(names))] for first in (0, 1))


def _as_in_r(name: str) -> str:
    """R puts an X before a digit, and a point for any sign, in column names alone."""
    return squeezed(re.sub(r"^X(?=[\d._])", "", name))


def _are_among(labels: Row, names: Row) -> bool:
    return len(set(labels)) == len(labels) and set(map(_as_in_r, labels)) <= set(
        map(_as_in_r, names)
    )


def _small_one_is_matrix(table: Table, rows: list[Row], square: bool) -> bool:
    """A few columns of numbers: an edge list, unless they are unlike one."""
    width = usual_width(rows)
    if any(len(row) != width for row in rows):
        return False
    values = np.array([[_rough_value(cell) for cell in row] for row in rows])
    if width > 3 and (np.isin(values, (0, 1)).all() or (values == 0).mean() > 0.4):
        return True
    if not square:
        return False
    if (values[:, :2] % 1).any() or (values < 0)[:, :2].any() or not values.diagonal().any():
        return True
    if width == 4 and (values == values.T).all():
        return True
    if (values == values.T).all() or (values[:, 2] == 0).any() or np.isin(values, (0, 1)).all():
        raise InputError(
            f"{table.name} could be a {width} × {width} matrix, or a list of {width} edges. Say "
            "which, with --format matrix or --format edges."
        )
    return False


def _rough_value(cell: str) -> float:
    try:
        return float(np.clip(np.nan_to_num(float(cell.replace(",", "."))), -1e300, 1e300))
    except ValueError:
        return 0.0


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


def _with_names(
    source: Source, shape: tuple[int, int], rows: pa.Array | None, names: Row, where: str
) -> Source:
    """One set of nodes if the rows and the columns are named alike, or only one of them is."""
    columns = ids_of(names) if names else None
    sides = [
        ids_of(range(size)) if ids is None else ids
        for ids, size in zip((rows, columns), shape, strict=True)
    ]
    for side in sides:
        check_distinct(side, where)
    labels = [str(label) for label in sides[0].to_pylist()]
    if shape[0] == shape[1]:
        order = find(sides[1], sides[0])
        if (order >= 0).all():
            return source.changed(
                partial(_reordered, current_job().share(order)), sides=[named(sides[0])]
            )
        if (
            not names
            or _count_up(names)
            or list(map(_as_in_r, names)) == list(map(_as_in_r, labels))
        ):
            return replace(source, sides=[named(sides[0])])
        if _count_up(labels):
            return replace(source, sides=[named(sides[1])])
        if (order >= 0).any():
            raise InputError(
                f"{where} has the column {names[order.argmin()]} and no such row, though other "
                "rows and columns are named alike. Name them all alike, or for two sets of nodes "
                "all differently."
            )
    note("Its rows and its columns are different nodes, so it is bipartite.")
    return replace(source, sides=[named(side) for side in sides])


def _reordered(order: np.ndarray, entries: Entries) -> Entries:
    return replace(entries, columns=order[:][entries.columns])
