"""The Louvain method (Blondel et al. 2008) on a coarse graph that the client holds."""

from typing import Any

import numpy as np

from dblock.clustering.multilevel.level import kernel_arrays, readonly
from dblock.clustering.multilevel.moves import MOST_SWEEPS, compacted
from dblock.clustering.multilevel.sums import cluster_sums
from dblock.graph.csr import Slab
from dblock.runtime.stops import check_stop


def as_slab(weights: Any) -> Slab:
    places = weights.indptr.astype(np.int64), weights.indices.astype(np.int32)
    return Slab(0, *places, weights.data.astype(np.float32))


def louvain(
    graph: Slab, degrees: np.ndarray, resolution: float, rng: np.random.Generator
) -> np.ndarray:
    """Move nodes into clusters, then those clusters, and so on until none merge."""
    labels = _moved(graph, degrees, resolution, rng)
    if (k := int(labels.max()) + 1) == graph.n_rows:
        return labels
    coarse = as_slab(cluster_sums(graph, labels, k)[1])
    return louvain(coarse, np.bincount(labels, degrees), resolution, rng)[labels]


def _moved(
    graph: Slab, degrees: np.ndarray, resolution: float, rng: np.random.Generator
) -> np.ndarray:
    from dblock.clustering.multilevel.kernels import move_nodes

    check_stop()
    labels, total = np.arange(graph.n_rows, dtype=np.int32), float(degrees.sum()) / resolution
    for _ in range(MOST_SWEEPS):
        before = labels.copy()
        nodes = readonly(rng.permutation(len(labels)), degrees, np.bincount(labels, degrees))
        move_nodes(*kernel_arrays(graph), 0, *nodes, labels, total, np.inf)
        if np.array_equal(labels, before):
            break
    return compacted(labels)
