"""The coarse graph ZᵀAZ: a node for each cluster, with a loop for the weight inside it."""

from typing import Any

import numpy as np

from dblock.clustering.block_model import BlockModel
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.spilled import Spilled, spilled
from dblock.clustering.multilevel.sums import all_rows, cluster_sums, in_double
from dblock.graph import csr
from dblock.graph.csr import Csr, Slab
from dblock.graph.matrices import Matrices
from dblock.graph.statistics import Totals


def coarsened(level: Level, labels: np.ndarray) -> Level:
    """The coarse graph: in memory if it is no larger than a slab, and otherwise in scratch."""
    k, (level, labels) = int(labels.max()) + 1, level.by_label(labels)
    if min(level.n_entries, k * k * (len(level.cuts) - 1)) <= csr.SLAB_WORK:
        return _in_memory(_added(level.map(cluster_sums, labels, k), k), level)
    coarse = _level(*spilled(level, labels, k), level)
    is_small = min(coarse.n_entries, k * k) <= csr.SLAB_WORK
    return _in_memory(_gathered(coarse), level) if is_small else coarse


def cluster_weights(level: Level, labels: np.ndarray) -> Any:
    """ZᵀAZ as a SciPy matrix, for clusters that are far fewer than the nodes."""
    matrix = (coarse := coarsened(level, labels)).graph.adjacency
    if isinstance(matrix, Spilled):
        return in_double(_gathered(coarse))
    return in_double(matrix.slab(0, len(coarse)).to_scipy(len(coarse)))


def block_model(level: Level, labels: np.ndarray) -> BlockModel:
    """The block model of the nodes whose label is not -1."""
    counts = cluster_weights(level, labels) / (2 * level.noise)
    return BlockModel(counts, np.bincount(labels + 1)[1:])


def _gathered(level: Level) -> Any:
    k = len(level)
    return _added(level.map(cluster_sums, np.arange(k, dtype=np.int32), k), k)


def _added(parts: list[tuple[np.ndarray, Any]], k: int) -> Any:
    """The sum of the slabs' sums. Their rows are stacked, and then summed by cluster once more."""
    if len(parts) == 1:
        return parts[0][1]
    clusters, sums = zip(*parts, strict=True)
    indptr = np.append(0, np.concatenate([np.diff(part.indptr) for part in sums]).cumsum())
    indices = np.concatenate([part.indices for part in sums], dtype=np.int32)
    stacked = Slab(0, indptr, indices, np.concatenate([part.data for part in sums]))
    return all_rows(
        *cluster_sums(stacked, np.arange(k, dtype=np.int32), k, np.concatenate(clusters)), k
    )


def _in_memory(weights: Any, finer: Level) -> Level:
    matrix = Csr(weights.shape, weights.indptr, weights.indices.astype(np.int32), weights.data)
    return _level(matrix, matrix.slab(0, weights.shape[0]).row_sums(), weights.diagonal(), finer)


def _level(matrix: Csr, degrees: np.ndarray, loops: np.ndarray, finer: Level) -> Level:
    totals = Totals(int(np.count_nonzero(loops)), float(loops.sum()), 0.0)
    graph = Matrices(matrix, matrix, False, degrees, degrees, totals)
    return Level(graph, finer.original_entries, loops)
