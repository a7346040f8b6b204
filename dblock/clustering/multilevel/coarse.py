"""The coarse graph ZᵀAZ: a node for each cluster, with a loop for the weight inside it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.sums import cluster_sums
from dblock.graph import csr
from dblock.graph.build.builder import build_matrices
from dblock.graph.build.entries import Entries
from dblock.graph.build.sorting import Rules
from dblock.graph.csr import Csr, Slab
from dblock.graph.matrices import Matrices
from dblock.graph.nodes import numbered_nodes
from dblock.graph.statistics import Totals
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job


def coarsened(level: Level, labels: np.ndarray) -> Level:
    """The coarse graph: in memory if it is no larger than a slab, and otherwise in scratch."""
    k = int(labels.max()) + 1
    if min(level.n_entries, k * k * (len(level.cuts) - 1)) <= csr.SLAB_WORK:
        return _in_memory(_added(level.map(cluster_sums, labels, k), k), level)
    shared = current_job().broadcast(labels)
    parts = [partial(_upper_entries, read, shared, k) for read in level.readers()]
    graph = build_matrices(parts, (k, k), numbered_nodes((k, k)), rules=Rules(mirror=True))
    if graph.adjacency.n_entries <= csr.SLAB_WORK:
        return _in_memory(graph.adjacency.slab(0, k).to_scipy(k), level)
    return Level(graph, level.original_entries)


def cluster_weights(level: Level, labels: np.ndarray) -> Any:
    """ZᵀAZ as a SciPy matrix, for clusters that are far fewer than the nodes."""
    matrix = coarsened(level, labels).graph.adjacency
    return matrix.slab(0, matrix.shape[0]).to_scipy(matrix.shape[0]).astype(np.float64)


def merged(weights: Any, labels: np.ndarray) -> Any:
    """The same for a coarse graph that is a SciPy matrix already."""
    from scipy.sparse import csr_array

    z = csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))
    return (z.T @ weights @ z).tocsr()


def _added(parts: list[tuple[np.ndarray, Any]], k: int) -> Any:
    from scipy import sparse

    if len(parts) == 1:
        return parts[0][1]
    clusters, sums = zip(*parts, strict=True)
    rows = np.concatenate(clusters)
    gather = sparse.csc_array((np.ones(len(rows), np.float32), rows, np.arange(len(rows) + 1)))
    return gather.tocsr() @ sparse.vstack(sums, "csr")


def _in_memory(weights: Any, finer: Level) -> Level:
    matrix = Csr(weights.shape, weights.indptr, weights.indices.astype(np.int32), weights.data)
    degrees, loops = matrix.slab(0, weights.shape[0]).row_sums(), weights.diagonal()
    totals = Totals(int(np.count_nonzero(loops)), float(loops.sum()), 0.0)
    return Level(Matrices(matrix, matrix, False, degrees, degrees, totals), finer.original_entries)


def _upper_entries(read: Callable[[], Slab], labels: Vector, k: int) -> Iterator[Entries]:
    clusters, sums = cluster_sums(read(), labels, k)
    entries = Entries(np.repeat(clusters, np.diff(sums.indptr)), sums.indices, sums.data)
    yield entries[entries.rows <= entries.columns]
