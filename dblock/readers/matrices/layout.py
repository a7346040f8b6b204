"""Whether a delimited table is a matrix or an edge list, and where a matrix has its names."""

import re
from collections.abc import Sequence

import numpy as np

from dblock.errors import InputError
from dblock.readers.options import Options
from dblock.readers.text.headers import Row, column, mostly_numbers, usual_width
from dblock.readers.text.numbers import MISSING, is_number
from dblock.readers.text.table import Table
from dblock.readers.vocabulary import KONECT, is_weight_name, known_pairs, names_direction, squeezed

WIDEST_EDGE_LIST = 12  # More columns than this, all of numbers, are a matrix.


def heads_matrix(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row names a matrix's columns, though they be numbers or stand again below."""
    row, below = _trimmed(row), [_trimmed(other) for other in below]
    width, labels = usual_width(below), column(below, 0)
    if width < 3 or not _holds_numbers([other[1:] for other in below]):
        return False
    if row in ([str(number + first) for number in range(width)] for first in (0, 1)):
        return width > 3 and (len(below) == width or width > WIDEST_EDGE_LIST)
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
        return options.format == "matrix"
    if not table.rows or any(map(KONECT.match, table.comments[:1])):
        return False
    labels, names, rows = apart(table)
    if labels and names and _are_among(labels, names):
        return _holds_numbers(rows)
    if names and (names_direction(names) or any(map(is_weight_name, names[:5]))):
        return False
    width = usual_width(rows)
    if not _holds_numbers(rows) or width < 2:
        return False
    if labels and table.names and not table.names[0] and not count_up(labels):
        return True
    square = table.complete and len(rows) == width
    if known_pairs(names[:5]) and not square:
        return False
    if width > WIDEST_EDGE_LIST or (square and width > 4):
        return True
    if width == 2 or len(set(labels)) < len(labels):
        return False
    return _small_one_is_matrix(table, rows, square)


def apart(table: Table) -> tuple[Row, Row, list[Row]]:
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


def _is_word(cell: str) -> bool:
    return cell not in MISSING and cell.lower() != "inf" and not re.search(r"\d|^#", cell)


def _holds_numbers(rows: Sequence[Row]) -> bool:
    cells = [cell for row in rows[:50] for cell in row[:200] if cell not in MISSING]
    return bool(cells) and sum(map(is_number, cells)) >= 0.85 * len(cells)


def count_up(names: Sequence[str]) -> bool:
    """Whether these are the names that R or pandas give when there are none."""
    numbers = [re.sub(r"^[VX]", "", name) for name in names]
    return any(numbers == [str(n + first) for n in range(len(names))] for first in (0, 1))


def as_in_r(name: str) -> str:
    """R puts an X before a digit, and a point for any sign, in column names alone."""
    return squeezed(re.sub(r"^X(?=[\d._])", "", name))


def _are_among(labels: Row, names: Row) -> bool:
    return len(set(labels)) == len(labels) > 1 and set(map(as_in_r, labels)) <= set(
        map(as_in_r, names)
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
