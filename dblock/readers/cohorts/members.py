"""A cohort from graphs that are read one by one."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.build.builder import build_matrices, parts_of
from dblock.graph.build.entries import Entries, Part
from dblock.graph.cohort import Cohort, Stack, stackable
from dblock.graph.graph import Graph
from dblock.graph.ids import find
from dblock.graph.nodes import numbered_nodes, read_table
from dblock.readers.building import graph_of
from dblock.readers.cohorts.listing import Listed
from dblock.readers.cohorts.matching import key_columns, keys_of, shared_nodes
from dblock.readers.nodes.extra_nodes import with_node_table
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job, note, unnoted
from dblock.storage.arrays import ZarrArray

BIPARTITE_REFUSAL = "The graphs of a cohort have one set of nodes, and {} is bipartite."


@dataclass(frozen=True, eq=False)
class _Member:
    name: str
    subject: str | None
    edges: Stack
    load_nodes: Callable[[], pa.Table]


def cohort_of_members(
    listed: Iterable[Listed], options: Options, on: object, weights: str
) -> Cohort:
    members: dict[str, _Member] = {}
    told: set[str] = set()
    for own in listed:
        if own.name in members:
            raise InputError(
                f"Two graphs are called {own.name}. Give each once, by a name of its own."
            )
        with unnoted() as notes:
            members[own.name] = _read(own, options, weights)
        for text in notes:  # Only what was read otherwise than before is told again.
            kind = re.sub(r"\S*[/\\.]\w\S*|(?<!from )(?<!column )\b\d[\d,]*", "", text)
            if kind not in told:
                note(f"Graph {own.name}: {text}" if len(members) > 1 else text)
                told.add(kind)
    if not members:
        raise InputError("There are no graphs in this cohort. Give two or more.")
    tables = {name: own.load_nodes for name, own in members.items()}
    nodes = shared_nodes(tables, columns := key_columns(tables, on))
    if options.nodes is not None:
        nodes = with_node_table(Source([], [nodes]), options.nodes, options.id_column).nodes

    names, subjects = list(members), None
    if any(own.subject for own in members.values()):  # A gap is no one else.
        subjects = [own.subject or f"that of {own.name}" for own in members.values()]
    runs = stackable([own.edges.adjacency.n_entries for own in members.values()], len(nodes))
    # Each graph is let go once it is stacked, so that no cohort is held twice.
    stacks = [_stacked([members.pop(names[n]) for n in run], nodes, columns) for run in runs]
    return Cohort(names, nodes, stacks, subjects)


def _read(listed: Listed, options: Options, weights: str) -> _Member:
    options = replace(options, nodes=listed.nodes, id_column=listed.nodes and options.id_column)
    if not isinstance(listed.data, str | os.PathLike) and hasattr(listed.data, "ndim"):
        options = replace(options, key=None)  # --key chose the stack, and not its matrices.
    try:
        graph = graph_of(listed.data, options, None, overwrite=False)
    except InputError as error:
        raise type(error)(f"Graph {listed.name}: {error.args[0]}") from error
    if graph.bipartite:
        raise InputError(
            f"{BIPARTITE_REFUSAL.format(listed.name)} Read it with --directed, if it is square."
        )
    return _Member(
        listed.name, listed.subject, Stack.of(graph.with_weights(weights)), _nodes(graph)
    )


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
    keys = [keys_of(own.load_nodes(), columns, own.name) for own in members]
    if all(own.equals(nodes["node"]) for own in keys):
        if len(members) == 1:
            return members[0].edges
        if all(own.edges.in_memory for own in members):
            return Stack.joined([own.edges for own in members])
    for number, own in enumerate(members):
        places = find(keys[number], nodes["node"]) + number * n
        move = partial(_moved, current_job().broadcast(places.astype(np.int32)))
        parts += parts_of(own.edges.adjacency, move)
    shape = (len(members) * n,) * 2
    stacked = build_matrices(
        parts if len(members) == 1 else [partial(_chained, parts)],
        shape,
        numbered_nodes(shape),
        directed=any(own.edges.directed for own in members) or None,
        expected_entries=sum(own.edges.adjacency.n_entries for own in members),
    )
    return Stack.of(stacked, len(members))


def _moved(places: Vector, entries: Entries) -> Entries:
    return Entries(places[entries.rows], places[entries.columns], entries.weights)


def _chained(parts: Sequence[Part]) -> Iterator[Entries]:
    for part in parts:
        yield from part()
