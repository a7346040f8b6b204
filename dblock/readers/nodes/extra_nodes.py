"""``--nodes``: a node table adds its columns to a graph, and the nodes that have no edges."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.build.numbering import Numbering
from dblock.graph.id_ranges import sorted_order
from dblock.graph.ids import alike
from dblock.graph.spool import filtered, take
from dblock.readers.nodes.cells import Cells
from dblock.readers.nodes.tables import align_node_table, read_node_table, sides_of
from dblock.readers.source import Source, reserve_reading
from dblock.readers.spreadsheet_dates import check_no_dates
from dblock.runtime.job import note


def with_node_table(source: Source, cells: Cells, id_column: str | int | None) -> Source:
    nodes, rows = source.nodes, source.shape[0]
    table = read_node_table(cells, id_column=id_column, among=nodes["node"])
    if cells.side and len(table) != (size := source.shape[cells.side == "column"]):
        raise InputError(
            f"{cells.where} lists {len(table):,} voxels, and the matrix has {size:,} "
            f"{cells.side}s. Give the coordinates that probtrackx wrote beside this matrix."
        )
    if cells.side and source.bipartite:
        table = table.append_column("side", pa.repeat(cells.side, len(table)))
    aligned = align_node_table(table, nodes["node"], rows if source.bipartite else None)
    if len(aligned.unknown):
        check_no_dates(table["node"])
    columns = aligned.columns.drop_columns(["side"] if cells.side and source.bipartite else [])
    for name, column in zip(columns.column_names, columns.columns, strict=True):
        nodes = nodes.drop_columns([name] if name in nodes.column_names else []).append_column(
            name, column
        )
    note(
        f"The node table adds {len(aligned.unknown):,} nodes that have no edges, and lacks "
        f"{len(aligned.absent):,} of the graph's."
    )
    reserve_reading(len(nodes) + len(aligned.unknown))
    sides, added = [nodes], [aligned.unknown]
    if source.bipartite:
        sides, added = [nodes[:rows], nodes[rows:]], _by_side(aligned.unknown)
    source = replace(source, sides=[_extended(*pair) for pair in zip(sides, added, strict=True)])
    if source.numbering and len(aligned.unknown):
        return _in_order(source, source.numbering)
    return source


def _by_side(unknown: pa.Table) -> list[pa.Table]:
    is_column = sides_of(unknown) if len(unknown) else np.zeros(0, bool)
    if is_column is None:
        raise InputError(
            f"The node {unknown['node'][0]} has no edges, so its side of the bipartite graph is "
            "unknown. Give the node table a column side, holding row or column; or for one set of "
            "nodes, say --directed or --undirected."
        )
    return [filtered(unknown, side) for side in (~is_column, is_column)]


def _extended(nodes: pa.Table, added: pa.Table) -> pa.Table:
    if not len(added):
        return nodes
    ids = alike([nodes["node"], added["node"]])
    tables = [
        table.set_column(0, "node", column)
        for table, column in zip((nodes, added), ids, strict=True)
    ]
    return pa.concat_tables(tables, promote_options="default")


def _in_order(source: Source, numbering: Numbering) -> Source:
    orders = [sorted_order(side["node"]) for side in source.sides]
    numbering = numbering.moved([np.argsort(order) for order in orders])
    sides = list(map(take, source.sides, orders))
    return replace(source, parts=numbering.parts(), sides=sides, numbering=numbering)
