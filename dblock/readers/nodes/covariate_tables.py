"""How the rows of covariates meet a graph's nodes: by id if they have one, and else in order."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import Column
from dblock.graph.graph import Graph
from dblock.graph.ids import TEXT
from dblock.readers.nodes.tables import align_node_table, id_column_name, read_node_table
from dblock.readers.vocabulary import NODE_IDS, squeezed
from dblock.runtime.job import note

LEAST_DISTINCT = 0.9  # A column with fewer distinct cells holds values, not ids with a slip.


def joined(data: Any, graph: Graph, wider: bool = False) -> tuple[pa.Table, np.ndarray]:
    """The columns of a file or a table that are not its ids, and each node's row in it, or -1.

    Say ``wider`` if ``data`` holds only some of a table's columns.
    """
    table = read_node_table(data)
    if _has_only_row_numbers(data, table):
        rest = table.drop_columns("node")
        if rest.num_columns + wider > 1 and _names_every_node(rest[0], graph):
            table = rest.rename_columns(["node", *rest.column_names[1:]])
        elif len(table) in (graph.n_nodes, graph.whole_nodes):
            return rest, rows_in_order(len(table), graph)
    elif not hasattr(data, "reset_index") and (whole := _without_ids(table, graph)) is not None:
        return whole, rows_in_order(len(table), graph)
    numbered = pa.table({"node": table["node"], "row": np.arange(len(table))})
    aligned = align_node_table(numbered, graph.node_ids)
    if len(aligned.unknown) and graph.positions is None:
        note(
            f"Covariates: left out {len(aligned.unknown):,} rows whose ids the graph lacks, such "
            f"as {aligned.unknown['node'][0]}. --nodes FILE adds them as nodes without edges."
        )
    elif len(aligned.unknown):
        note(f"Covariates: left out {len(aligned.unknown):,} rows whose ids this subgraph lacks.")
    if len(aligned.absent):
        note(
            f"Covariates: {len(aligned.absent):,} of {graph.n_nodes:,} nodes have no row, such as "
            f"{graph.node_ids[aligned.absent[0]]}. Their values count as missing."
        )
    return table.drop_columns("node"), aligned.columns["row"].fill_null(-1).to_numpy()


def as_frame(series: Any, graph: Graph) -> Any:
    """A pandas Series with its index as the ids, unless that only counts rows and is not them."""
    name = "column 1" if series.name is None else str(series.name)
    frame = series.to_frame("column 1" if squeezed(name) in (*NODE_IDS, "name", "") else name)
    counts = series.index.name is None and np.array_equal(series.index, np.arange(len(series)))
    if series.index.nlevels > 1 or (
        counts and not _names_every_node(pa.array(series.index), graph)
    ):
        return frame
    return frame.rename_axis("node").reset_index()


def rows_in_order(count: int, graph: Graph) -> np.ndarray:
    """Which of ``count`` rows without ids belong to the graph's nodes."""
    if count not in (graph.n_nodes, graph.whole_nodes):
        raise InputError(
            f"The covariates have {count:,} rows and no ids, and the graph has "
            f"{graph.whole_nodes or graph.n_nodes:,} nodes. Give a row for each node in the "
            "graph's order, or a table with a column called node. --nodes FILE adds nodes that "
            "have no edges."
        )
    note("Covariates: their rows have no ids, so they are taken in the order of the graph's nodes.")
    return (
        np.arange(count) if graph.positions is None or count == graph.n_nodes else graph.positions
    )


def _has_only_row_numbers(data: Any, table: pa.Table) -> bool:
    """Whether a pandas object gave its default index for want of ids."""
    index: Any = getattr(data, "index", None)
    if not hasattr(index, "name") or index.name is not None:
        return False
    width = data.shape[1] if data.ndim == 2 else 1
    return table.num_columns > width and np.array_equal(index, np.arange(len(table)))


def _names_every_node(column: Column, graph: Graph) -> bool:
    if pa.types.is_floating(column.type) or pa.types.is_nested(column.type):
        return False
    return pc.all(pc.is_in(graph.node_ids.cast(TEXT), column.cast(TEXT))).as_py()


def _without_ids(table: pa.Table, graph: Graph) -> pa.Table | None:
    """All of a table's columns, if the first was taken for its ids and cannot be."""
    first = table["node"]
    repeats = len(first.unique()) < LEAST_DISTINCT * len(first)
    try:
        first = first.cast(pa.float64(), safe=False)
        fractions = bool((first.to_numpy() % 1).any())
    except pa.ArrowException:
        fractions = False
    if not (repeats or fractions) or _names_every_node(table["node"], graph):
        return None
    if squeezed(name := id_column_name(table)) in NODE_IDS:
        return None
    note(f"Covariates: {name} holds values and not ids, so it is a covariate too.")
    return table.set_column(0, name, first)
