"""Agglomeration of a sparse graph along chains of nearest neighbours (Benzécri 1982)."""

import numpy as np

from dblock.graph.union_find import find_root
from dblock.runtime.compiled import kernel

UNLINKED = 1e-4  # With this, a tiny component joins another before two large clusters merge.


@kernel()
def agglomerate(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    volumes: np.ndarray,
    favours_small: bool,
) -> np.ndarray:
    """Merge neighbours until none is left, by their weight over the product of their volumes.

    If it ``favours_small`` clusters, weights and volumes are shares of all.

    A row of the result has a member of each of two clusters, and their affinity. Each cluster keeps
    a linked list of its edges, from which repeated and inner edges are dropped as it is read.
    """
    n = len(volumes)
    weights, volumes, roots = weights.copy(), volumes.copy(), np.arange(n)
    # The first n places head the lists, and entry e is at place n + e.
    following, tails = np.arange(1, n + len(indices) + 1), np.arange(n)
    for node in range(n):
        following[node] = n + indptr[node]
        if indptr[node + 1] > indptr[node]:
            tails[node] = n + indptr[node + 1] - 1
        following[tails[node]] = -1
    seen, chain, ceilings = np.full(n, -1), np.empty(n + 1, np.int64), np.full(n, np.inf)
    merges, count, length, start = np.empty((n, 3)), 0, 0, 0
    while length or start < n:
        if not length:
            chain[0], length = find_root(roots, start), 1
        node = tail = chain[length - 1]
        while following[tail] >= 0:
            place = following[tail]
            other = find_root(roots, indices[place - n])
            if other != node and seen[other] < 0:
                seen[other], tail = place, place
                continue
            if seen[other] >= 0:
                weights[seen[other] - n] += weights[place - n]
            following[tail] = following[place]
        tails[node], nearest, best, place = tail, -1, -1.0, following[node]
        while place >= 0:
            other = find_root(roots, indices[place - n])
            smallness = 1 / volumes[node] + 1 / volumes[other]
            ratio = weights[place - n] / (volumes[node] * volumes[other])
            affinity = (
                (ratio + UNLINKED * smallness) * np.sqrt(smallness) if favours_small else ratio
            )
            if length > 1 and other == chain[length - 2]:
                affinity *= 1 + 1e-5  # A tie must end the chain, whatever the rounding.
            if affinity > best:
                nearest, best = other, affinity
            seen[other], place = -1, following[place]

        if nearest < 0:
            start, length = start + 1, 0
        elif length > 1 and nearest == chain[length - 2]:
            ceilings[node] = min(best, ceilings[node], ceilings[nearest])
            merges[count] = float(node), float(nearest), ceilings[node]
            roots[nearest], volumes[node] = node, volumes[node] + volumes[nearest]
            if following[nearest] >= 0:
                following[tails[node]], tails[node] = following[nearest], tails[nearest]
            count, length = count + 1, length - 2
        else:
            chain[length], length = nearest, length + 1
    return merges[:count]


@kernel()
def as_linkage(pairs: np.ndarray) -> np.ndarray:
    """From merges, each named by a leaf of either side, to SciPy's form with no heights yet."""
    n = len(pairs) + 1
    roots, sizes, linkage = np.arange(2 * n - 1), np.ones(2 * n - 1), np.zeros((n - 1, 4))
    for step in range(n - 1):
        first, second = find_root(roots, pairs[step, 0]), find_root(roots, pairs[step, 1])
        roots[first] = roots[second] = n + step
        sizes[n + step] = sizes[first] + sizes[second]
        linkage[step] = float(min(first, second)), float(max(first, second)), 0.0, sizes[n + step]
    return linkage


@kernel()
def sums_below(values: np.ndarray, linkage: np.ndarray) -> np.ndarray:
    sums = np.append(values, np.zeros(len(linkage)))
    for step in range(len(linkage)):
        sums[len(values) + step] = sums[int(linkage[step, 0])] + sums[int(linkage[step, 1])]
    return sums


@kernel()
def first_common(linkage: np.ndarray, firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """For each pair of leaves, the first cluster that holds both."""
    n = len(linkage) + 1
    parents, meetings = np.zeros(2 * n - 1, np.int64), firsts.copy()
    for step in range(n - 1):
        parents[int(linkage[step, 0])] = parents[int(linkage[step, 1])] = n + step
    for pair, other in enumerate(seconds):
        while meetings[pair] != other:
            meetings[pair], other = parents[min(meetings[pair], other)], max(meetings[pair], other)
    return meetings
