"""Tables with a row a node, and how their rows meet a graph's nodes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import Column, to_arrow, to_numpy, whole
from dblock.graph.ids import TEXT, as_ids, find, first_repeat, restored
from dblock.readers.edges.frames import arrow_column
from dblock.readers.edges.parquet import open_parquet
from dblock.readers.inputs import File, find_files
from dblock.readers.text.dialect import SPACES, Dialect
from dblock.readers.text.headers import (
    Row,
    column,
    comes_again,
    differs_in_kind,
    mostly_numbers,
    spans,
)
from dblock.readers.text.numbers import MISSING, BadCell, decimal_mark, is_number, to_floats
from dblock.readers.text.sniffing import sniff
from dblock.readers.text.table import filled_rows, lengths
from dblock.readers.vocabulary import NODE_IDS, squeezed
from dblock.runtime.job import job, note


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
def read_node_table(data: Any, *, decimal: str | None = None) -> pa.Table:
    """Read a table with a row a node: delimited text, Parquet, or a pandas or Arrow table.

    The ids come first, as the column ``node``: from a column with a name such as node, id or
    root_id, or else from the first. Columns of numbers are int64 or float64, and gaps are null.
    """
    if isinstance(data, str | os.PathLike):
        parts = find_files(data)
        if len(parts) > 1:
            raise InputError(f"A node table is one file, and {data} holds {len(parts)}. Name one.")
        where, (names, columns) = parts[0].name, _from_file(parts[0], decimal)
    else:
        where, (names, columns) = "The node table", _from_object(data)
    if not columns or not len(columns[0]):
        raise InputError(f"{where} is empty. It needs a row for each node.")
    place = _id_column(names)
    if columns[place].null_count:
        raise InputError(
            f"{where} has a row with no id in {names[place]}. Fill it in, or drop the row."
        )
    kept = {"node": restored(as_ids(columns[place]))}
    for number, (name, cells) in enumerate(zip(names, columns, strict=True)):
        # A first column with no name only numbers the rows.
        if number != place and (name or (number and cells.null_count < len(cells))):
            if name in kept:
                raise InputError(f"{where} has two columns called {name}. Rename one.")
            kept[name or f"column {number + 1}"] = cells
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
    found = []
    for rows, wanted in groups:
        own = table["node"].take(to_arrow(rows))
        if (again := first_repeat(own)) is not None:
            raise InputError(f"The node table has two rows for the node {again}. Keep one.")
        found.append(np.append(rows, -1)[find(wanted, own)])
    places = np.concatenate(found)
    if (places < 0).all():
        raise InputError(
            f"No id in the node table (such as {table['node'][0]}) is one of the graph's (such as "
            f"{ids[0]}). Put the graph's ids in a column called node."
        )
    unused = np.bincount(places[places >= 0], minlength=len(table)) == 0
    order = pc.if_else(to_arrow(places >= 0), to_arrow(places), pa.nulls(len(places), pa.int64()))
    columns = table.take(order).drop_columns("node")
    return Alignment(columns, table.filter(to_arrow(unused)), np.flatnonzero(places < 0))


def sides_of(table: pa.Table) -> np.ndarray | None:
    """Which of a table's nodes are columns, if its column ``side`` says row or column for all."""
    if "side" not in table.column_names or not set(table["side"].unique().to_pylist()) <= {
        "row",
        "column",
    }:
        return None
    return to_numpy(pc.starts_with(table["side"].cast(TEXT), "column"))


def _id_column(names: Sequence[str]) -> int:
    known = list(map(squeezed, names))
    first = 1 if known[:2] == ["", "name"] else 0  # R and pandas number the rows before it.
    return next((known.index(name) for name in NODE_IDS if name in known), first)


def _from_object(data: Any) -> tuple[list[str], list[Column]]:
    if isinstance(data, pa.Table):
        return data.column_names, data.columns
    if not hasattr(data, "reset_index"):
        raise InputError(
            f"A node table is a path, or a pandas or Arrow table, not a {type(data).__name__}."
        )
    frame = data.to_frame() if data.ndim == 1 else data
    if not set(map(squeezed, frame.columns)) & set(NODE_IDS):
        is_counter = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None
        if not (is_counter and len(frame.columns) and squeezed(frame.columns[0]) == "name"):
            frame = frame.rename_axis("node").reset_index()
    return list(map(str, frame.columns)), [arrow_column(series) for _, series in frame.items()]


def _from_file(file: File, decimal: str | None) -> tuple[list[str], list[Column]]:
    if file.compression == "zip":
        file = file.only_member()
    if file.start().startswith(b"PAR1"):
        with open_parquet(file.unpacked()) as parquet:
            stored = parquet.read()
            stored = stored.to_pandas() if _has_index(stored) else stored
        return _from_object(stored)
    judges = [_has_id_name, differs_in_kind, _has_words]
    table = sniff(file, judges)
    top = [*map(str.split, table.titles), *table.rows, table.names or []]
    if table.dialect.delimiter == SPACES and any(len(row) == 1 for row in top):
        table = sniff(file, judges, "\t")  # It is one column, of ids that may hold spaces.
    if not table.rows:
        return [], []
    names = table.names or [f"column {n + 1}" for n in range(table.dialect.width)]
    place = _id_column(names)
    note(f"The ids in {file.name} come from {names[place] or 'column 1'}.")
    blocks = [block for share in table.shares(partial(_cells, place)) for block in share()]
    columns = [pa.concat_arrays(list(cells)) for cells in zip(*blocks, strict=True)]
    typed = partial(_typed, file.name, table.dialect.delimiter, decimal)
    return names, [
        cells if n == place else typed(names[n], cells) for n, cells in enumerate(columns)
    ]


def _has_index(table: pa.Table) -> bool:
    """Whether pandas kept its index among the columns, where it comes last."""
    described = table.schema.pandas_metadata or {}
    return any(isinstance(name, str) for name in described.get("index_columns", []))


def _has_id_name(row: Row, below: Sequence[Row]) -> bool:
    named = any(squeezed(name) in (*NODE_IDS, "name") for name in row) or (
        len(row) > 1 and not row[0] and all(row[1:])
    )
    return (
        named
        and spans(row, below)
        and not (row[0] and comes_again([c for c in row if not is_number(c)], below))
    )


def _has_words(row: Row, below: Sequence[Row]) -> bool:
    is_new = not any(name in column(below, number) for number, name in enumerate(row))
    return len(row) > 1 and spans(row, below) and is_new and not any(map(is_number, row))


def _cells(place: int, dialect: Dialect, block: bytes) -> list[pa.Array]:
    cells = filled_rows(dialect.cells(block, range(dialect.width)))
    if not lengths(cells[place]).all():
        raise BadCell("the id is missing. Fill it in, or drop the row")
    return cells


def _typed(where: str, delimiter: str, decimal: str | None, name: str, cells: pa.Array) -> pa.Array:
    """Integers or floats if all the cells that are there are, and text otherwise."""
    gaps = pc.match_substring_regex(cells, f"^({'|'.join(MISSING)})$")
    filled = cells.filter(pc.invert(gaps))
    sample = filled[:1000].to_pylist()
    if mostly_numbers(sample):
        values = as_ids(filled)
        # Digits that are no plain integer are a code, such as 007.
        if values.type == TEXT and not all(map(str.isdecimal, sample)):
            mark = decimal or decimal_mark(sample, delimiter)
            values = _floats(filled, mark, f"In {where}, the {name}", delimiter)
        if values.type != TEXT:
            return pc.replace_with_mask(
                pa.nulls(len(cells), values.type), pc.invert(gaps), whole(values)
            )
    return pc.if_else(to_arrow(lengths(cells) > 0), cells, pa.nulls(len(cells), cells.type))


def _floats(cells: pa.Array, mark: str | None, what: str, delimiter: str) -> pa.Array:
    try:
        return to_arrow(to_floats(cells, mark, what, delimiter))
    except BadCell as fault:
        if "--decimal" in str(fault):
            raise InputError(f"{fault}.") from None
        note(f"{str(fault).partition('. ')[0]}, so that column is read as text.")
        return cells.cast(TEXT)
