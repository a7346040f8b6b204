"""Ward's merges, among clusters that touch."""

import heapq

import numpy as np

from dblock.graph.union_find import find_root
from dblock.runtime.compiled import kernel


@kernel()
def ward_merges(means: np.ndarray, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """A row a merge, in order: a node of each cluster, and the rise in the sum of squares.

    ``means`` starts as the points, and is overwritten. A cluster goes by one of its nodes.
    """
    n = len(means)
    roots, sizes, born, seen = np.arange(n), np.ones(n), np.zeros(n, np.int32), np.full(n, -1)
    around = [indices[indptr[node] : indptr[node + 1]].copy() for node in range(n)]
    heap = [
        (_rise(means, sizes, node, other), np.int32(node), np.int32(other), np.int32(0))
        for node in range(n)
        for other in around[node]
        if node < other
    ]
    heapq.heapify(heap)
    merges, count = np.empty((n, 3)), 0
    while heap:
        rise, first, second, offered = heapq.heappop(heap)
        if max(born[first], born[second]) > offered:  # One of the two has changed since.
            continue
        merges[count], count = (float(first), float(second), rise), count + 1
        share = np.float32(sizes[second] / (sizes[first] + sizes[second]))
        for at in range(means.shape[1]):
            means[first, at] += share * (means[second, at] - means[first, at])
        roots[second], sizes[first] = first, sizes[first] + sizes[second]
        born[first] = born[second] = seen[first] = count
        joined, kept = np.concatenate((around[first], around[second])), 0
        for member in joined:
            other = find_root(roots, np.int64(member))
            if seen[other] != count:
                seen[other], joined[kept], kept = count, other, kept + 1
                rise = _rise(means, sizes, first, other)
                heapq.heappush(heap, (rise, first, np.int32(other), np.int32(count)))
        around[first], around[second] = joined[:kept].copy(), joined[:0].copy()
    return merges[:count]


@kernel(inline=True)
def _rise(means: np.ndarray, sizes: np.ndarray, first: int, second: int) -> float:
    one, other, even, odd = means[first], means[second], 0.0, 0.0
    for at in range(1, len(one), 2):
        even += (one[at - 1] - other[at - 1]) ** 2
        odd += (one[at] - other[at]) ** 2
    squares = even + odd + len(one) % 2 * (one[-1] - other[-1]) ** 2
    return squares * sizes[first] * sizes[second] / (sizes[first] + sizes[second])
