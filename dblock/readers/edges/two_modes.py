"""Edge lists in which no node is both a source and a target, as with people and events."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dblock.graph.build.entries import Entries, Part
from dblock.graph.spool import filtered
from dblock.readers.source import Source
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job, note

FEWEST_NODES = 3  # on each side
TASKS = 8  # Each sends two bits a node back to this process.


def with_two_modes(source: Source) -> Source:
    """An edge list that states no direction as a bipartite graph, if no source is a target."""
    if not source.numbering or source.bipartite or source.directed is not None:
        return source
    mark, parts = partial(_marked_ends, source.shape[0]), source.parts
    # The first part usually settles it.
    (ends,) = current_job().map(mark, [parts[:1]])
    if len(parts) > 1 and not (ends[0] & ends[1]).any():
        shares = [parts[first::TASKS] for first in range(1, min(TASKS + 1, len(parts)))]
        ends = np.bitwise_or.reduce([ends, *current_job().map(mark, shares)])
    if (ends[0] & ends[1]).any():
        return source
    is_column = np.unpackbits(ends[1], count=source.shape[0]).view(bool)
    sizes = np.count_nonzero(~is_column), np.count_nonzero(is_column)
    # Separate pairs and stars have sources apart from their targets, whatever their nodes are.
    if min(sizes) < FEWEST_NODES or source.expected_entries <= max(sizes):
        return source
    note(
        "No node is both a source and a target, so the graph is bipartite. For one set of nodes, "
        "say --directed or --undirected."
    )
    places = np.where(is_column, np.cumsum(is_column), np.cumsum(~is_column)) - 1
    sides = [filtered(source.sides[0], side) for side in (~is_column, is_column)]
    move = partial(_moved, current_job().broadcast(places.astype(np.int32)))
    return source.changed(move, sides=sides)


def _marked_ends(n_nodes: int, parts: Sequence[Part]) -> np.ndarray:
    """Two rows of bits: the nodes that are sources, and those that are targets."""
    ends = np.zeros((2, n_nodes), bool)
    for part in parts:
        for entries in part():
            ends[0, entries.rows] = ends[1, entries.columns] = True
    return np.packbits(ends, axis=1)


def _moved(places: Vector, entries: Entries) -> Entries:
    return Entries(places[entries.rows], places[entries.columns], entries.weights)
