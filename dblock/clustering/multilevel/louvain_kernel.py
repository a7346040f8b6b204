"""The inner loops of the sweep, on a coarse graph that one task holds whole."""

import numpy as np
from numba import int32, uint32

from dblock.clustering.multilevel.kernels import members_by_label, move_nodes, sum_by_label
from dblock.runtime.compiled import frozen, kernel


@kernel()
def louvain(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    resolution: float,
    order: np.ndarray,
    most_sweeps: int,
) -> np.ndarray:
    """Move nodes into clusters, then those clusters, and so on until none merge."""
    clusters = np.arange(len(order), dtype=np.int32)
    while True:
        n, degrees = len(order), frozen(_row_sums(indptr, weights))
        labels, total = np.arange(n, dtype=np.int32), degrees.sum() / resolution
        in_doubt = np.ones(n, np.bool_)
        for _ in range(most_sweeps):
            rows, volumes = frozen(order[in_doubt[order]]), frozen(_totals(frozen(labels), degrees))
            if not move_nodes(
                indptr, indices, weights, 0, rows, degrees, volumes, labels, in_doubt, total, np.inf
            ):
                break
        members, bounds = members_by_label(frozen(labels))
        k = len(bounds) - 1
        if k == n:
            return clusters
        for cluster in range(k):
            for row in members[bounds[cluster] : bounds[cluster + 1]]:
                labels[row] = cluster
        for node in range(len(clusters)):
            clusters[node] = labels[clusters[node]]
        sums, columns, starts = sum_by_label(
            indptr, indices, weights, frozen(members), frozen(bounds), frozen(labels), k
        )
        indptr, indices, weights = frozen(starts), frozen(columns), frozen(sums)
        order = order[order < k]


@kernel()
def with_noise(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    keys: np.ndarray,
    factors: np.ndarray,
) -> np.ndarray:
    """Each weight but a loop's times the factor that its two nodes' keys pick."""
    noisy = weights.copy()
    for row in range(len(keys)):
        for at in range(indptr[row], indptr[row + 1]):
            if indices[at] != row:
                noisy[at] *= factors[keys[row] ^ keys[uint32(indices[at])]]
    return noisy


@kernel()
def modularity(
    indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray, labels: np.ndarray
) -> float:
    inside, volumes = 0.0, np.zeros(len(labels))
    for row, label in enumerate(labels):
        degree, within = 0.0, 0.0
        for at in range(indptr[row], indptr[row + 1]):
            degree += weights[uint32(at)]
            within += weights[uint32(at)] * int32(labels[uint32(indices[uint32(at)])] == label)
        volumes[label] += degree
        inside += within
    total = volumes.sum()
    return inside / total - (volumes * volumes).sum() / total**2


@kernel()
def adjusted_rand(first: np.ndarray, second: np.ndarray, sizes: np.ndarray) -> float:
    """Of two partitions of groups of nodes, which have ``sizes``."""
    rows, bounds = members_by_label(first)
    shared, both = np.zeros(second.max() + 1), 0.0
    for cluster in range(len(bounds) - 1):
        members = rows[bounds[cluster] : bounds[cluster + 1]]
        for row in members:
            shared[second[row]] += sizes[row]
        for row in members:
            both += shared[second[row]] * (shared[second[row]] - 1)
            shared[second[row]] = 0
    within = _pairs(_totals(first, sizes)), _pairs(_totals(second, sizes))
    chance = within[0] * within[1] / max(sizes.sum() * (sizes.sum() - 1), 1)
    best = (within[0] + within[1]) / 2 - chance
    return (both - chance) / best if best > 1e-9 else 1.0


@kernel()
def _pairs(sizes: np.ndarray) -> float:
    pairs = 0.0
    for size in sizes:
        pairs += size * (size - 1)
    return pairs


@kernel()
def _totals(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    totals = np.zeros(labels.max() + 1)
    for node, label in enumerate(labels):
        totals[label] += values[node]
    return totals


@kernel()
def _row_sums(indptr: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(indptr) - 1)
    for row in range(len(sums)):
        for weight in weights[indptr[row] : indptr[row + 1]]:
            sums[row] += weight
    return sums
