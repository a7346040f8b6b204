"""The graph among some of a graph's nodes."""

from functools import partial

import numpy as np

from dblock.errors import InputError
from dblock.graph.builder import build_graph, parts_of
from dblock.graph.entries import Entries
from dblock.graph.graph import Graph
from dblock.runtime.job import current_job, job


@job()
def subgraph(graph: Graph, keep: np.ndarray) -> Graph:
    """Write the kept nodes, in their order, and the edges among them to a temporary store."""
    keep = np.asarray(keep)
    if keep.dtype != bool or keep.shape != (graph.n_nodes,):
        raise InputError(f"Say which nodes to keep by {graph.n_nodes:,} booleans, one a node.")
    if keep.all():
        return graph
    sides = np.split(keep, [graph.shape[0]]) if graph.bipartite else [keep, keep]
    rows, columns = (np.where(side, np.cumsum(side) - 1, -1).astype(np.int32) for side in sides)
    share = current_job().share
    return build_graph(
        parts_of(graph.adjacency, partial(_renumber, share(rows), share(columns))),
        (int(sides[0].sum()), int(sides[1].sum())),
        graph.nodes.filter(keep),
        bipartite=graph.bipartite,
        directed=graph.directed or None,
        expected_entries=graph.adjacency.n_entries,
    )


def _renumber(rows: np.ndarray, columns: np.ndarray, entries: Entries) -> Entries:
    moved = Entries(rows[:][entries.rows], columns[:][entries.columns], entries.weights)
    return moved[(moved.rows >= 0) & (moved.columns >= 0)]
