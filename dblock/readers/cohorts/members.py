"""A cohort from graphs that are read one by one."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import to_numpy
from dblock.graph.build.builder import build_matrices, parts_of
from dblock.graph.build.entries import Entries, Part
from dblock.graph.cohort import Cohort, Stack, reserve_cohort, stackable
from dblock.graph.graph import Graph
from dblock.graph.grayordinates import Grayordinates
from dblock.graph.ids import find
from dblock.graph.nodes import numbered_nodes, read_table
from dblock.graph.voxel_grid import VoxelGrid
from dblock.readers.building import built, understood, with_node_cells
from dblock.readers.cohorts.direction import undirected_if_listed_once
from dblock.readers.cohorts.listing import ListedGraph
from dblock.readers.cohorts.matching import key_columns, keys_of, shared_nodes
from dblock.readers.dispatch import read
from dblock.readers.nodes.extra_nodes import with_node_table
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job, note, unnoted
from dblock.storage.arrays import ZarrArray
from dblock.storage.identity import watching
from dblock.storage.places import origins

BIPARTITE_REFUSAL = "The graphs of a cohort have one set of nodes, and {} is bipartite."


@dataclass(frozen=True, eq=False)
class _Member:
    name: str
    subject: str | None
    edges: Stack
    load_nodes: Callable[[], pa.Table]
    is_unnamed: bool
    """Whether it is a matrix whose nodes have only their positions for ids."""
    says_directed: bool
    inputs: tuple[str, ...]
    grid: VoxelGrid | None
    grayordinates: Grayordinates | None


def cohort_of_members(
    listed: Iterable[ListedGraph], options: Options, on: object, weights: str
) -> Cohort:
    if isinstance(listed, Sized):
        reserve_cohort(len(listed))
    members: dict[str, _Member] = {}
    told: set[str] = set()
    for entry in listed:
        if entry.name in members:
            raise InputError(
                f"Two graphs are called {entry.name}. Give each once, by a name of its own."
            )
        with unnoted() as notes:
            members[entry.name] = _read(entry, options, weights)
        for text in notes:  # Only what was read otherwise than before is told again.
            kind = re.sub(r"\S*[/\\.]\w\S*|(?<!from )(?<!column )\b\d[\d,]*", "", text)
            if kind not in told:
                note(f"Graph {entry.name}: {text}" if len(members) > 1 else text)
                told.add(kind)
    if not members:
        raise InputError("There are no graphs in this cohort. Give two or more.")
    grid, places = _shared_grid([*members.values()]), _shared_grayordinates([*members.values()])
    tables = {name: member.load_nodes for name, member in members.items()}
    nodes = shared_nodes(tables, columns := key_columns(tables, on))
    if columns == ["node"]:
        _check_unnamed(members.values(), len(nodes))
    if options.nodes is not None:
        nodes = with_node_table(Source([], [nodes]), options.nodes, options.id_column).nodes

    names, subjects = list(members), None
    if any(member.subject for member in members.values()):
        # An empty cell does not count as another subject.
        subjects = [member.subject or f"that of {member.name}" for member in members.values()]
    runs = stackable([member.edges.adjacency.n_entries for member in members.values()], len(nodes))
    is_stated = options.directed or any(member.says_directed for member in members.values())
    inputs = origins(*members.values())
    # Each graph is let go once it is stacked, so that no cohort is held twice.
    stacks = [_stacked([members.pop(names[n]) for n in run], nodes, columns) for run in runs]
    cohort = Cohort(names, nodes, stacks, subjects, inputs, grid, places)
    return cohort if is_stated else undirected_if_listed_once(cohort)


def _shared_grayordinates(members: Sequence[_Member]) -> Grayordinates | None:
    """A grayordinate's id means another place in a file that lists others."""
    first, *others = (member.grayordinates for member in members)
    if first is None or any(other is None for other in others):
        return None
    for member, other in zip(members[1:], others, strict=True):
        if other and not (first.parcels or np.array_equal(first.places, other.places)):
            raise InputError(
                f"The graphs {members[0].name} and {member.name} lie on different vertices. "
                "Resample their time series to one mesh."
            )
    return first


def _shared_grid(members: Sequence[_Member]) -> VoxelGrid | None:
    """A voxel's id means another place on another grid."""
    grids = {member.name: member.grid for member in members if member.grid}
    for name, grid in grids.items():
        if not grid.is_like(grids[first := next(iter(grids))]):
            raise InputError(
                f"The graphs {first} and {name} lie on different grids. Register their "
                "tractograms, and read them all with one --reference."
            )
    return members[0].grid if len(grids) == len(members) else None


def _check_unnamed(members: Iterable[_Member], n: int) -> None:
    """A matrix that lacks a node has every later one in the wrong place."""
    for member in members:
        if member.is_unnamed and (size := member.edges.adjacency.shape[0]) < n:
            ids = member.load_nodes()["node"]
            raise InputError(
                f"Graph {member.name} is a matrix without names, with the {size:,} nodes {ids[0]} "
                f"to {ids[-1]}, and the cohort has {n:,}. So its rows cannot be matched with the "
                "others'. Give it a row and a column of zeros for each node that it lacks, give "
                "every matrix its nodes' names, or match them by node columns with --on."
            )


def _read(listed: ListedGraph, options: Options, weights: str) -> _Member:
    options = replace(options, nodes=listed.nodes, id_column=listed.nodes and options.id_column)
    if not isinstance(listed.data, str | os.PathLike) and hasattr(listed.data, "ndim"):
        options = replace(options, key=None)  # --key chose the stack, and not its matrices.
    try:
        with watching() as watch:
            options = with_node_cells(options, watch)
            source = understood(read(listed.data, options, watch), options)
            graph = built(source, options, watch)
    except InputError as error:
        raise type(error)(f"Graph {listed.name}: {error.args[0]}") from error
    if graph.bipartite:
        raise InputError(
            f"{BIPARTITE_REFUSAL.format(listed.name)} Read it with --directed, if it is square."
        )
    is_matrix = bool(source.cells) if isinstance(source, Source) else hasattr(listed.data, "ndim")
    return _Member(
        listed.name,
        listed.subject,
        Stack.of(graph.with_weights(weights)),
        _nodes(graph),
        is_unnamed=is_matrix and _are_positions(graph.load_nodes()["node"]),
        says_directed=isinstance(source, Source) and bool(source.directed),
        inputs=origins(listed.data, listed.nodes, *options.files),
        grid=graph.grid,
        grayordinates=graph.grayordinates,
    )


def _are_positions(ids: pa.ChunkedArray) -> bool:
    if not pa.types.is_integer(ids.type):
        return False
    return ids[0].as_py() in (0, 1) and bool((np.diff(to_numpy(ids)) == 1).all())


def _nodes(graph: Graph) -> Callable[[], pa.Table]:
    """A temporary store holds its nodes too, so they need not wait in memory."""
    stored = graph.adjacency.indices
    if graph.url or not isinstance(stored, ZarrArray) or graph.adjacency.keeps_alive is None:
        return graph.load_nodes
    return partial(
        _stored_nodes, f"{stored.url.rsplit('/', 2)[0]}/nodes", graph.adjacency.keeps_alive
    )


def _stored_nodes(url: str, _store: object) -> pa.Table:
    """Holding ``_store`` keeps it from being removed."""
    return read_table(url)


def _stacked(members: Sequence[_Member], nodes: pa.Table, columns: list[str]) -> Stack:
    """Graphs that have the shared nodes serve as they are, if they are large or in memory. Others
    are written to scratch.
    """
    n, parts = len(nodes), []
    keys = [keys_of(member.load_nodes(), columns, member.name) for member in members]
    if all(ids.equals(nodes["node"]) for ids in keys):
        if len(members) == 1:
            return members[0].edges
        if all(member.edges.in_memory for member in members):
            return Stack.joined([member.edges for member in members])
    for number, member in enumerate(members):
        places = find(keys[number], nodes["node"]) + number * n
        move = partial(_moved, current_job().broadcast(places.astype(np.int32)))
        parts += parts_of(member.edges.adjacency, move)
    shape = (len(members) * n,) * 2
    stacked = build_matrices(
        parts if len(members) == 1 else [partial(_chained, parts)],
        shape,
        numbered_nodes(shape),
        directed=any(member.edges.directed for member in members) or None,
        expected_entries=sum(member.edges.adjacency.n_entries for member in members),
    )
    return Stack.of(stacked, len(members))


def _moved(places: Vector, entries: Entries) -> Entries:
    return Entries(places[entries.rows], places[entries.columns], entries.weights)


def _chained(parts: Sequence[Part]) -> Iterator[Entries]:
    for part in parts:
        yield from part()
