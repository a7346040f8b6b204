"""The largest inner products of sparse rows with sparse centres."""

import numpy as np
from numba import uint32

from dblock.runtime.compiled import kernel

TILE = 256  # centres that are made dense at a time, which keeps them in the cache


@kernel()
def largest_products(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    centre_indptr: np.ndarray,
    centre_indices: np.ndarray,
    centre_values: np.ndarray,
    width: int,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the best ``count`` centres and their products. The first of equals wins."""
    rows, centres = len(indptr) - 1, len(centre_indptr) - 1
    best, products = np.zeros((rows, count), np.int32), np.full((rows, count), -np.inf, np.float32)
    for first in range(0, centres, TILE):
        size = min(TILE, centres - first)
        tile, sums = np.zeros((width, size), np.float32), np.empty(size, np.float32)
        for centre in range(size):
            for at in range(centre_indptr[first + centre], centre_indptr[first + centre + 1]):
                tile[centre_indices[at], centre] = centre_values[at]
        for row in range(rows):
            sums[:] = 0
            for at in range(indptr[row], indptr[row + 1]):
                line, value = tile[uint32(indices[at])], values[at]
                for centre in range(size):
                    sums[centre] += value * line[centre]
            _keep_largest(sums, first, best[row], products[row])
    return best, products


@kernel()
def largest_sparse_products(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    column_indptr: np.ndarray,
    column_centres: np.ndarray,
    column_values: np.ndarray,
    centres: int,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The same for centres that are mostly zeros, which come by columns."""
    rows, sums = len(indptr) - 1, np.empty(centres, np.float32)
    best, products = np.zeros((rows, count), np.int32), np.full((rows, count), -np.inf, np.float32)
    for row in range(rows):
        sums[:] = 0
        for at in range(indptr[row], indptr[row + 1]):
            column = indices[at]
            for place in range(uint32(column_indptr[column]), uint32(column_indptr[column + 1])):
                sums[uint32(column_centres[place])] += values[at] * column_values[place]
        for first in range(0, centres, TILE):
            _keep_largest(sums[first : first + TILE], first, best[row], products[row])
    return best, products


@kernel(inline=True)
def _keep_largest(sums: np.ndarray, first: int, best: np.ndarray, products: np.ndarray) -> None:
    least, better = products[-1], 0
    for centre in range(len(sums)):  # This loop is vectorized, and mostly spares the next.
        better += sums[centre] > least
    for centre in range(len(sums) if better else 0):
        if sums[centre] > least:
            place = len(best) - 1
            while place and products[place - 1] < sums[centre]:
                products[place], best[place] = products[place - 1], best[place - 1]
                place -= 1
            products[place], best[place] = sums[centre], first + centre
            least = products[-1]
