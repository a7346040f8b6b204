"""Matrices in text whose header or row names are numbers, and so look like weights."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dblock.errors import InputError
from dblock.readers.matrices.layout import (
    WIDEST_EDGE_LIST,
    apart,
    count_up,
    names_edges,
    rough_values,
)
from dblock.readers.naming import names_node_ids
from dblock.readers.options import Options
from dblock.readers.text.headers import Row, column
from dblock.readers.text.table import Table, count_rows
from dblock.runtime.job import note

LONG_RUN = 8  # This many different weights ascend by a chance of 1 in 40,000.
CORNER = 200  # rows and columns of the sample that are looked at


def with_numeric_names(table: Table, options: Options) -> Table | None:
    """The table with its first row, its first column or both as names, if they are."""
    if options.format == "edges" or options.names_columns or len(table.rows) < 3:
        return None
    labels, names, rows = apart(table)
    width = len(rows[0])
    if options.format == "neighbors":
        return _with_numbered_columns(table, rows) if not names else None
    if names and not labels and _begins_with_ids(names, rows, options):
        return replace(table, names=["", *names[1:]])
    if (labels and names) or names_edges(names) or width < 3:
        return None
    if (values := rough_values([row[:CORNER] for row in rows[:CORNER]], np.nan)) is None:
        return None
    above = re.findall(r"[^#%\s,;]+", "".join(table.comments[-1:]))  # as numpy.savetxt writes it
    is_header = len(set(above)) == width and all(map(str.isdecimal, above))
    if is_header and not (labels or names) and (width > WIDEST_EDGE_LIST or len(rows) == width > 3):
        return replace(table, names=above)
    on_top = not names and _are_distinct(values[0, 1:])
    on_left = not labels and _are_distinct(values[1:, 0])
    if not (on_top or on_left):
        return None
    height = len(rows) if table.complete or width <= WIDEST_EDGE_LIST else sum(count_rows(table))
    is_wide = width > WIDEST_EDGE_LIST or bool(options.format)
    if not (on_top and on_left and _frame_each_other(values, table, options)):
        is_free = is_wide and height != width  # A square matrix has no row or column to spare.
        on_top = on_top and _names_columns(values, height == width + 1, is_free)
        on_left = on_left and not on_top and _names_columns(values.T, width == height + 1, is_free)
    if not (on_top or on_left):
        return None
    taken = " and ".join(["row"] * on_top + ["column"] * on_left)
    note(f"The first {taken} of {table.name} holds whole numbers, which are read as nodes' names.")
    if on_top:
        table = replace(table, names=table.rows[0], skip=table.skip + 1, rows=table.rows[1:])
    if on_left:
        heads: Sequence[str] = table.names or [f"V{number}" for number in range(width)]
        table = replace(table, names=["", *heads[1:]])
    return table


def _with_numbered_columns(table: Table, rows: list[Row]) -> Table | None:
    """pandas writes 0, 1, 2 above a table of neighbours, which then has a row too many."""
    listed = {cell for row in rows[1:] for cell in row if cell != "-1"}
    is_spare = not table.complete or len(listed) < len(rows)
    if not (count_up(rows[0]) and is_spare):
        return None
    return replace(table, names=table.rows[0], skip=table.skip + 1, rows=table.rows[1:])


def _begins_with_ids(names: Row, rows: list[Row], options: Options) -> bool:
    """Whether a matrix's first column is headed as nodes are, such as bodyId, and no other is."""
    is_matrix = options.format == "matrix" or len(names) > WIDEST_EDGE_LIST
    ids = column(rows, 0)
    is_headed = names_node_ids(names[0]) and not any(map(names_node_ids, names[1:3]))
    is_list = names_edges(names) and not options.format
    return is_matrix and is_headed and not is_list and len(set(ids)) == len(rows)


def _are_distinct(line: np.ndarray) -> bool:
    return bool((line % 1 == 0).all() and line.min() >= 0 and len(set(line)) == len(line))


def _ascends(values: np.ndarray) -> bool:
    """Whether the first row does, unlike the second."""
    first, second = np.diff(values[:2]) > 0
    return bool(first.all() and not second.all())


def _stands_apart(values: np.ndarray) -> bool:
    """Whether the rows below the first are of another kind: 0 and 1, fractions, or all smaller."""
    body = values[1:][np.isfinite(values[1:])]
    return bool((body % 1).any() or body.max(initial=0) < max(values[0].min(), 2))


def _names_columns(values: np.ndarray, is_one_too_many: bool, is_free: bool) -> bool:
    size = min(len(values) - 1, values.shape[1])
    with_it, square = (np.nan_to_num(values[top : top + size, :size]) for top in (0, 1))
    if not _are_distinct(values[0]) or np.allclose(with_it, with_it.T):
        return False
    if not is_one_too_many:
        return is_free and values.shape[1] >= LONG_RUN and _ascends(values)
    signs = int(np.allclose(square, square.T)) + (len(set(square.diagonal())) == 1)
    if signs > (size < 4):  # Three columns are likelier an edge list.
        return True
    return size > 4 and (_ascends(values) or _stands_apart(values))


def _frame_each_other(values: np.ndarray, table: Table, options: Options) -> bool:
    """Whether the first row and the first column are names, with any number in their corner."""
    size = min(values.shape)
    if size < 5 or (values[0, 1:size] != values[1:size, 0]).any():
        return False
    ascends, body = _ascends(values[:, 1:]), values[1:, 1:]
    if size > LONG_RUN:
        return ascends or bool((np.nan_to_num(body) % 1).any())
    if ascends and _stands_apart(values[:, 1:]) and not options.format:
        raise InputError(
            f"{table.name}, line {table.skip + 1}: this row and the first column could be names "
            "or weights. For names, empty the first cell; for weights, say --format matrix."
        )
    return False
