"""Keep each point's nearest candidates so far, in a heap whose top is the farthest."""

import numba
import numpy as np

from dblock.runtime.compiled import kernel

RUN = 32  # candidates that are dismissed together
ROUNDING = 4e-6  # of the squared lengths: how far float32's products may misjudge a distance


@kernel()
def keep_nearest(
    products: np.ndarray,
    which: np.ndarray,
    queries: tuple[np.ndarray, np.ndarray, np.ndarray],
    candidates: tuple[np.ndarray, np.ndarray, np.ndarray],
    distances: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Row i of ``products`` is that of the query ``which[i]``. Of equals, the lower number wins.

    Points come as their numbers, squared lengths and rows. If the rows are not empty, the products
    only rule candidates out, and the distances are measured from differences.
    """
    numbers, lengths, rows = candidates
    slack = ROUNDING if rows.size else 0.0
    halves = (lengths * (0.5 - slack)).astype(products.dtype)
    limits = np.empty(1, products.dtype)
    for place, query in enumerate(which):
        line, heap, found = products[place], distances[query], nearest[query]
        offset = queries[1][query] * (0.5 - slack)
        limits[0] = heap[0] / 2 - offset
        for first in range(0, len(line), RUN):
            some, their_halves, limit = line[first : first + RUN], halves[first:], limits[0]
            passed = False
            for at in range(len(some)):
                passed |= their_halves[at] - some[at] <= limit
            for at in range(len(some) if passed else 0):
                number = numbers[first + at]
                if their_halves[at] - some[at] > limit or number == queries[0][query]:
                    continue
                distance = 2 * (their_halves[at] - some[at] + offset)
                if rows.size:
                    distance = _squared_distance(queries[2][query], rows[first + at])
                if distance < heap[0] or (distance == heap[0] and number < found[0]):
                    _replace_top(heap, found, distance, number)
                    limits[0] = heap[0] / 2 - offset
                    limit = limits[0]


@kernel(inline=True)
def _squared_distance(first: np.ndarray, second: np.ndarray) -> float:
    even = odd = 0.0
    for at in range(1, len(first), 2):
        even += np.float64(first[at - 1] - second[at - 1]) ** 2
        odd += np.float64(first[at] - second[at]) ** 2
    return even + odd + len(first) % 2 * np.float64(first[-1] - second[-1]) ** 2


@kernel(inline=True)
def _replace_top(heap: np.ndarray, found: np.ndarray, distance: float, number: int) -> None:
    at, last = numba.uint32(0), len(heap) - 1
    while 2 * at < last:
        left, right = numba.uint32(2 * at + 1), numba.uint32(min(2 * at + 2, last))
        is_tied = (heap[right] == heap[left]) & (found[right] > found[left])
        child = numba.uint32(left + ((heap[right] > heap[left]) | is_tied))
        if heap[child] < distance or (heap[child] == distance and found[child] < number):
            break
        heap[at], found[at], at = heap[child], found[child], child
    heap[at], found[at] = distance, number
