"""The steps on one row of a slab, which the other kernels share.

``weights`` is empty where all are 1. Unsigned indices skip the test for a negative one.
"""

from typing import Any

import numpy as np
from numba import float32, float64, int64, uint32, uint64

from dblock.runtime.compiled import kernel, prefetch

CLOSE = 0.5  # A node is in doubt while another cluster offers this share of what its own does.
AHEAD = 6  # rows, by which their entries are fetched before their turn
LINE, MOST_FETCHED = 16, 256  # entries


@kernel(inline=True)
def weight_of(weights: np.ndarray, entry: int) -> Any:
    if len(weights):
        return weights[uint64(entry)]
    return float32(1)


@kernel()
def row_buffers(indptr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Room for the labels and the weights of the longest row."""
    longest = 0
    for row in range(len(indptr) - 1):
        longest = max(longest, indptr[row + 1] - indptr[row])
    return np.empty(longest + 1, np.int32), np.ones(longest + 1, np.float32)


@kernel(inline=True)
def fetch_ahead(
    indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray, rows: np.ndarray, turn: int
) -> None:
    """The processor cannot foresee rows that come in no order."""
    last = len(rows) - 1
    prefetch(indptr, rows[uint64(min(turn + 4 * AHEAD, last))])
    row = rows[uint64(min(turn + AHEAD, last))]
    start = indptr[uint64(row)]
    for entry in range(start, min(indptr[uint64(row + 1)], start + MOST_FETCHED) + LINE - 1, LINE):
        prefetch(indices, entry)
        if len(weights):
            prefetch(weights, entry)


@kernel(inline=True)
def list_others(
    indices: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    labels: np.ndarray,
    home: int,
    node: int,
    others: np.ndarray,
    other_weights: np.ndarray,
) -> tuple[float, float, int]:
    """List the entries whose label is not ``home``. Give the weight of the rest, the part of that
    which is the loop of ``node``, and the length of the list.

    Most edges stay within a cluster. Added in a table, each would wait for the one before it.
    """
    count = uint64(0)
    if len(weights):
        inside, loop = 0.0, float32(0)
        for entry in range(uint64(start), uint64(stop)):
            column, weight = indices[entry], weights[entry]
            others[count] = label = labels[uint32(column)]
            other_weights[count] = weight
            count += uint64(label != home)
            inside += weight * float32(label == home)
            if column == node:
                loop += weight
        return inside, float64(loop), int64(count)
    loops = 0
    for entry in range(uint64(start), uint64(stop)):
        others[count] = label = labels[uint32(indices[entry])]
        count += uint64(label != home)
        loops += indices[entry] == node
    return float64(stop - start - int64(count)), float64(loops), int64(count)
