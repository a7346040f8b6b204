"""Whether a delimited table is a matrix or an edge list, and where a matrix has its names."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from dblock.errors import InputError
from dblock.readers.naming import is_weight_name, known_pairs, names_direction
from dblock.readers.options import TABLES, Options
from dblock.readers.text.dialect import split_line
from dblock.readers.text.headers import Row, column, mostly_numbers, usual_width
from dblock.readers.text.numbers import is_missing, is_number
from dblock.readers.text.table import Table
from dblock.readers.vocabulary import KONECT, squeezed, words

WIDEST_EDGE_LIST = 12  # More columns than this, all of numbers, are a matrix.
DEEPEST_HEADER = 6  # rows in which a matrix's names are looked for


def heads_matrix(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row names a matrix's columns, though they be numbers or stand again below."""
    row, below = _trimmed(row, below)
    width, labels = usual_width(below), column(below, 0)
    if width < 3 or not _holds_numbers([other[1:] for other in below]):
        return False
    # The first row of a symmetric matrix is its first column too, so names must be fit for names.
    corner, names = row[: 1 - width], row[1 - width :]
    are_fit = all(names) and all(name.isdecimal() or not is_number(name) for name in names)
    if len(row) not in (width - 1, width) or not are_fit or len(labels) < len(below):
        return False
    if not mostly_numbers(names):
        return corner == [""] or _are_among(labels, names)
    if len(set(names)) < len(names) or (corner and corner[0] and not _is_word(corner[0])):
        return False
    is_bipartite = width > 4 or count_up(names) or not mostly_numbers(labels)
    return _are_among(labels, names) or (corner == [""] and is_bipartite)


def is_matrix(table: Table, options: Options) -> bool:
    """Tell a matrix from an edge list."""
    if options.format or options.names_columns:
        return options.format in TABLES
    if not table.rows or any(map(KONECT.match, table.comments[:1])):
        return False
    labels, names, rows = apart(table)
    if labels and names and _are_among(labels, names):
        return _holds_numbers(rows)
    if names_edges(names):
        return False
    width = usual_width(rows)
    if not _holds_numbers(rows) or width < 2:
        return False
    is_index = count_up(labels) and not (width > 3 and all(map(str.isdecimal, names)))
    if labels and table.names and not table.names[0] and not is_index:
        return True
    # A node that is all blank has an empty row, which is not in the sample.
    filled = sum(
        bool(column(rows, number)) for number in range(width if width <= WIDEST_EDGE_LIST else 0)
    )
    square = table.complete and (len(rows) == width or len(rows) == filled > 4)
    # Gene A and Gene B may head a matrix, but not Official Symbol A.
    if any(not square or len(words(names[a])) > 2 for a, _ in known_pairs(names[:5])):
        return False
    if width > WIDEST_EDGE_LIST or (square and width > 4):
        return True
    if width == 2 or len(set(labels)) < len(labels):
        return False
    return _small_one_is_matrix(table, rows, square)


def check_one_header(table: Table) -> None:
    """Refuse a matrix whose names stand within further rows or columns, such as their groups."""
    above = [split_line(title, table.dialect.delimiter) for title in table.titles]
    rows = [*above, *([table.names] if table.names else []), *table.rows[:200]]
    for top, left in product(range(min(len(above) + DEEPEST_HEADER, len(rows))), range(4)):
        names = {name for name in rows[top][left + 1 :] if name and not is_number(name)}
        body = [row for row in rows[top + 1 :] if left < len(row) and row[left] in names]
        if len({row[left] for row in body}) < max(4, min(len(names), len(rows) - top) / 2):
            continue
        if not _holds_numbers([row[left + 1 :] for row in body]):
            continue
        has_words = any(not (is_number(cell) or is_missing(cell)) for cell in rows[top + 1][1:])
        if left == 0 and rows[top] == table.names and not has_words:
            return  # Titles above the names do no harm.
        raise InputError(
            f"{table.name} looks like a matrix with more than one header row or column, as when "
            f"its nodes are grouped. Keep only the row of names ({', '.join(sorted(names)[:3])}, "
            f"…) and column {left + 1}, which has them too, and delete the other headers. Edges "
            "are read from rows to columns."
        )


def names_edges(names: Sequence[str]) -> bool:
    return names_direction(names) or any(map(is_weight_name, names[:5]))


def apart(table: Table) -> tuple[Row, Row, list[Row]]:
    """The sample's row names, the column names, and the cells between them."""
    names, rows = _trimmed(table.names or [], table.rows)
    labels = [row[0] for row in rows]
    has_corner = bool(names) and (
        not names[0] or (len(labels) > 1 and set(labels) <= set(names[1:]))
    )
    if has_corner or not mostly_numbers(
        [label for label in labels if not is_missing(label)] or ["0"]
    ):
        return labels, names[1:], [row[1:] for row in rows]
    return [], names, rows


def _trimmed(names: Row, rows: Sequence[Row]) -> tuple[Row, list[Row]]:
    """A delimiter may end every line. An empty cell under a name is a missing value, and stays."""
    names = names[:-1] if names and not names[-1] else names
    width = len(names) or usual_width(rows) - (not any(row[-1] for row in rows))
    return names, [row[:-1] if len(row) > width and not row[-1] else row for row in rows]


def _is_word(cell: str) -> bool:
    return not is_missing(cell) and not re.search(r"\d|^#", cell)


def _holds_numbers(rows: Sequence[Row]) -> bool:
    cells = [cell for row in rows[:50] for cell in row[:200] if not is_missing(cell)]
    return bool(cells) and sum(map(is_number, cells)) >= 0.85 * len(cells)


def count_up(names: Sequence[str]) -> bool:
    """Whether these are the names that R or pandas give when there are none."""
    numbers = [re.sub(r"^[VX]", "", name) for name in names]
    return any(numbers == [str(n + first) for n in range(len(names))] for first in (0, 1))


def as_in_r(name: str) -> str:
    """R puts an X before a digit, and a point for any sign, in column names alone."""
    return squeezed(re.sub(r"^X(?=[\d._])", "", name))


def _are_among(labels: Row, names: Row) -> bool:
    """Whether all, or all but a few, of the rows' names stand above columns too."""
    strays = set(map(as_in_r, labels)) - set(map(as_in_r, names))
    return len(set(labels)) == len(labels) > max(1, 8 * len(strays))


def _small_one_is_matrix(table: Table, rows: list[Row], square: bool) -> bool:
    """A few columns of numbers: an edge list, unless they are unlike one."""
    width = usual_width(rows)
    if (values := rough_values(rows, 0)) is None:
        return False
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


def rough_values(rows: Sequence[Row], missing: float) -> np.ndarray | None:
    """A sample as numbers, if its rows are of one length and nearly all numbers."""
    if len(set(map(len, rows))) > 1 or not _holds_numbers(rows):
        return None
    return np.array([[_rough_value(cell, missing) for cell in row] for row in rows])


def _rough_value(cell: str, missing: float) -> float:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return missing
    return value if abs(value) < 1e300 else missing
