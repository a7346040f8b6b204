"""Tables with a row a node, and how their rows meet a graph's nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import Column, release_unused, to_numpy
from dblock.graph.ids import TEXT, as_id_column, find, first_repeat, restored
from dblock.graph.spool import filtered, pieces, take
from dblock.readers.edges.columns import Header
from dblock.readers.nodes.cells import Cells
from dblock.readers.vocabulary import NODE_IDS, squeezed
from dblock.runtime.job import job, note

MOST_ROWS_DROPPED = 100  # for each that is left, in a frame whose row numbers were saved


@dataclass(frozen=True)
class Alignment:
    """How a node table meets a graph."""

    columns: pa.Table
    """The table's columns but ``node``: a row for each of the graph's nodes, null if absent."""
    unknown: pa.Table
    """The table's rows whose ids the graph lacks."""
    absent: np.ndarray
    """The positions of the graph's nodes that the table lacks."""


@job()
def read_node_table(
    data: Any,
    *,
    decimal: str | None = None,
    id_column: str | int | None = None,
    among: Column | None = None,
) -> pa.Table:
    """Read a table with a row a node: text, Parquet, Feather, Excel, or a pandas or Arrow table.

    The ids come first, as the column ``node``: from ``id_column``, or one with a name such as
    node, id or root_id, or else the first. Of these, one is preferred whose ids are ``among`` a
    graph's. Columns of numbers are int64 or float64, and missing values are null.
    """
    cells = Cells.of(data, decimal, id_column)
    where, names, columns = cells.where, cells.names, cells.columns
    if not columns or not len(columns[0]):
        raise InputError(f"{where} is empty. It needs a row for each node.")
    header = Header(where, names, len(names), ())
    place = _id_column(cells, among) if id_column is None else header.find(id_column, "--id-column")
    if cells.side:
        note(f"{where} lists FSL's voxels: its row i is {cells.side} i of the matrix.")
    elif cells.is_file:
        note(f"The ids in {where} come from {header.label(place)}.")
    if columns[place].null_count:
        raise InputError(
            f"{where}, row {to_numpy(columns[place].is_null()).argmax() + 1:,}: the id is missing "
            f"in {header.label(place)}. Fill it in, or name another column with --id-column."
        )
    kept = {"node": restored(as_id_column(columns[place]))}
    for number, (name, column) in enumerate(zip(names, columns, strict=True)):
        # A first column with no name only numbers the rows.
        if number != place and (name or (number and column.null_count < len(column))):
            name = name if name not in ("", "node") else f"column {number + 1}"
            if name in kept:
                raise InputError(f"{where} has two columns called {name}. Rename one.")
            kept[name] = cells.typed(name, column)
    release_unused()
    return pa.Table.from_arrays(list(kept.values()), list(kept), metadata={"ids": names[place]})


def id_column_name(table: pa.Table) -> str:
    """What the column ``node`` of a `read_node_table` was called in its source."""
    return table.schema.metadata[b"ids"].decode()


def align_node_table(table: pa.Table, ids: Column, n_rows: int | None = None) -> Alignment:
    """Put the rows of a `read_node_table` in the order of a graph's ``ids``.

    For a bipartite graph, give its ``n_rows``: a column ``side`` of row and column then tells
    apart two nodes with one id. Repeated ids, and a table with none of the graph's, are refused.
    """
    is_column = None if n_rows is None else sides_of(table)
    if is_column is None:
        groups = [(np.arange(len(table)), ids)]
    else:
        groups = [
            (np.flatnonzero(~is_column), ids[:n_rows]),
            (np.flatnonzero(is_column), ids[n_rows:]),
        ]
    by_side = []
    for rows, wanted in groups:
        listed = (table if is_column is None else take(table.select(["node"]), rows))["node"]
        if (again := first_repeat(listed)) is not None:
            raise InputError(
                f"The node table has two rows for the node {again}. If its ids are in another "
                "column, name that with --id-column; or else keep one row."
            )
        by_side.append(np.append(rows, -1)[find(wanted, listed)])
    places = np.concatenate(by_side)
    if (places < 0).all():
        raise InputError(
            f"No id in the node table (such as {table['node'][0]}) is one of the graph's (such as "
            f"{ids[0]}). Put the graph's ids in a column called node, or say --id-column."
        )
    unused = np.bincount(places[places >= 0], minlength=len(table)) == 0
    columns = take(table.drop_columns("node"), places)
    return Alignment(columns, filtered(table, unused), np.flatnonzero(places < 0))


def sides_of(table: pa.Table) -> np.ndarray | None:
    """Which of a table's nodes are columns, if its column ``side`` says row or column for all."""
    if "side" not in table.column_names:
        return None
    if any(set(some.unique().to_pylist()) - {"row", "column"} for some in pieces(table["side"])):
        return None
    return to_numpy(pc.starts_with(table["side"].cast(TEXT), "column"))


def _id_column(cells: Cells, among: Column | None) -> int:
    """The first of the likely columns that can be the ids."""
    known = list(map(squeezed, cells.names))
    likely = [known.index(name) for name in NODE_IDS if name in known]
    others = [0]
    if known[:2] == ["", "name"]:  # R and pandas save the rows' numbers, or the ids, before it.
        others = [1, 0] if _numbers_rows(cells.columns[0]) else [0, 1]
    elif not known[0] and _numbers_rows(cells.columns[0]):
        # Beside a column that is called so, row numbers are not the ids, even if they match some.
        others = [] if likely else [0, *range(1, len(known))[:1]]
    if among is None and likely:
        return likely[0]
    fit = (place for place in [*likely, *others] if _can_be_ids(cells.columns[place], among))
    return next(fit, [*likely, *others][0])


def _numbers_rows(column: Column) -> bool:
    if column.null_count or (numbers := as_id_column(column)).type == TEXT:
        return False
    return bool(to_numpy(numbers).max() < MOST_ROWS_DROPPED * len(numbers))


def _can_be_ids(column: Column, among: Column | None) -> bool:
    try:
        if column.null_count:
            column = filtered(pa.table([column], ["id"]), to_numpy(column.is_valid()))[0]
        ids = restored(as_id_column(column))
    except InputError:
        return among is not None  # Rounded ids are to be refused as such.
    return first_repeat(ids) is None if among is None else bool((find(ids, among) >= 0).any())
