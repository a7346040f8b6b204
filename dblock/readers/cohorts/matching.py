"""Which nodes of several graphs are the same: those with one id, or at one place."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import Column, is_number, to_numpy
from dblock.graph.columns import by_name, table_of
from dblock.graph.id_ranges import sorted_order
from dblock.graph.ids import TEXT, alike, find, first_repeat
from dblock.graph.spool import filtered, take
from dblock.runtime.job import note

XYZ = ["x", "y", "z"]
Tables = dict[str, Callable[[], pa.Table]]
"""For each graph by its name, a function that reads its nodes."""


def key_columns(tables: Tables, on: Any) -> list[str]:
    """The columns that the user names. By default the ids, unless voxels show those to differ."""
    if on is not None:
        given = [on] if isinstance(on, str) else on
        return [name.strip() for names in given for name in names.split(",")]
    (_, load), *others = tables.items()
    if not _are_voxels(first := load()):
        return ["node"]
    places = keys_of(first, XYZ, "")
    for name, load in others:
        if not _are_voxels(table := load()):
            break
        by_place = find(keys_of(table, XYZ, name), places)
        if ((by_place >= 0) & (by_place != find(table["node"], first["node"]))).any():
            note("The graphs number their voxels differently, so nodes are matched by x, y and z.")
            return XYZ
    return ["node"]


def keys_of(nodes: pa.Table, columns: Sequence[str], name: str) -> Column:
    """A graph's ids, or its nodes' values in some columns, as in 12_40_7."""
    if list(columns) == ["node"]:
        return nodes["node"]
    for column in columns:
        if column not in nodes.column_names or nodes[column].null_count:
            raise InputError(
                f"Not every node of {name} has a value of {column}, by which nodes are matched. "
                "Give each graph its node table, in its store or in a manifest's column nodes."
            )
    keys = pc.binary_join_element_wise(
        *(_spelled(nodes[column]) for column in columns), pa.scalar("_", TEXT)
    )
    if (again := first_repeat(keys)) is not None:
        raise InputError(f"Two nodes of {name} are at {again}. Match by other columns, with --on.")
    return keys


def shared_nodes(tables: Tables, columns: Sequence[str]) -> pa.Table:
    """All the graphs' nodes, each with the node columns of the first graph that has it.

    They keep the first graph's order if no other adds any, and are otherwise sorted.
    """
    shared, sizes = None, []
    for name, load in tables.items():
        nodes = load()
        nodes = nodes.set_column(0, "node", keys_of(nodes, columns, name))
        sizes.append(len(nodes))
        if shared is None:
            shared = nodes
        elif not nodes["node"].equals(shared["node"]):
            if (is_new := find(nodes["node"], shared["node"]) < 0).all():
                raise InputError(
                    f"{name} shares no node with the graphs before it: it has {nodes['node'][0]}, "
                    f"and the first has {shared['node'][0]}. Leave it out, give it the same ids, "
                    "or match nodes with --on x,y,z."
                )
            shared = _extended(shared, filtered(nodes, is_new)) if is_new.any() else shared
    assert shared is not None
    if min(sizes) < len(shared):
        note(
            f"The graphs have {min(sizes):,} to {max(sizes):,} of the {len(shared):,} nodes. A "
            "node that a graph lacks has no edges there."
        )
    return shared if len(shared) == sizes[0] else take(shared, sorted_order(shared["node"]))


def _spelled(column: Column) -> Column:
    """Adding 0 turns −0.0 into 0."""
    is_float = pa.types.is_floating(column.type)
    return (pc.add(column, pa.scalar(0, column.type)) if is_float else column).cast(TEXT)


def _extended(nodes: pa.Table, added: pa.Table) -> pa.Table:
    ids = alike([nodes["node"], added["node"]])
    first, second = by_name(nodes) | {"node": ids[0]}, by_name(added) | {"node": ids[1]}
    for name in first.keys() & second.keys():
        if first[name].type != second[name].type:
            are_numbers = is_number(first[name].type) and is_number(second[name].type)
            for columns in first, second:
                columns[name] = columns[name].cast(
                    pa.float64() if are_numbers else TEXT, safe=False
                )
    return pa.concat_tables([table_of(first), table_of(second)], promote_options="default")


def _are_voxels(nodes: pa.Table) -> bool:
    """Whether every node has a place of its own."""
    if not all(
        n in nodes.column_names and is_number(nodes[n].type) and not nodes[n].null_count
        for n in XYZ
    ):
        return False
    points = np.column_stack([to_numpy(nodes[name]) for name in XYZ])
    ordered = points[np.lexsort(points.T)]
    return bool(np.diff(ordered, axis=0).any(axis=1).all())
