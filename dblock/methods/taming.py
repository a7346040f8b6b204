"""Heavy-tailed weights, and their cure.

A few heavy edges draw the leading vectors onto their own ends, and hide the communities.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dblock.graph.csr import Csr, Slab
from dblock.graph.graph import Graph
from dblock.runtime.job import current_job

SAMPLED_SLABS = 8
SAMPLED_ENTRIES = 50_000  # of each
AMPLE_DEGREE = 32  # With weights worth this many equal edges a node, no few of them dominate.


def heavy_tailed(graph: Graph) -> bool:
    """Whether the weights have a heavier tail than an exponential, and it does not average out."""
    if not graph.weighted:
        return False
    weights = _sample(graph)
    unevenness = np.mean(weights**2) / weights.mean() ** 2  # 1 if all are equal; 2 if exponential
    effective_degree = 2 * graph.n_edges / graph.n_nodes / unevenness
    return bool(unevenness > 2 and effective_degree < AMPLE_DEGREE)


def tamed(graph: Graph) -> Graph:
    """The graph with weights log(1 + w / median), which do not depend on the unit of w."""
    if not graph.weighted:
        return graph
    median = float(np.median(_sample(graph)))

    def divided(matrix: Csr) -> Csr:
        return replace(matrix, transform=partial(_divided, matrix.transform, median))

    adjacency = divided(graph.adjacency)
    transpose = adjacency if graph.symmetric else divided(graph.transpose)
    # The degrees are stale only until the logarithms are taken, which sums them anew.
    return replace(graph, adjacency=adjacency, transpose=transpose).with_weights("log")


def _sample(graph: Graph) -> np.ndarray:
    offsets = graph.adjacency.indptr[:][list(graph.row_cuts)]
    filled = np.flatnonzero(np.diff(offsets))
    readers = graph.adjacency.readers(graph.row_cuts)
    spaced = [readers[number] for number in filled[:: -(-len(filled) // SAMPLED_SLABS)]]
    return np.concatenate(current_job().map(_spaced_weights, spaced))


def _spaced_weights(read: Callable[[], Slab]) -> np.ndarray:
    weights = read().weights
    assert weights is not None
    return weights[:: -(-len(weights) // SAMPLED_ENTRIES)].astype(np.float64)


def _divided(earlier: Callable | None, median: float, weights: np.ndarray) -> np.ndarray:
    return (weights if earlier is None else earlier(weights)) / median
