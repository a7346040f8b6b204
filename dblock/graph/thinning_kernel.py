"""The inner loop that drops a slab's entries by a hash of their two nodes."""

import numpy as np
from numba import float32, float64, int32, int64, uint64

from dblock.runtime.compiled import kernel, readonly


@kernel((readonly(int64), readonly(int32), readonly(float32), int64, int64, float64, int64))
def kept(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first_row: int,
    first_column: int,
    share: float,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The CSR arrays of the entries that stay. ``weights`` is empty where all are 1."""
    starts, count = np.zeros(len(indptr), np.int64), 0
    columns, values = np.empty(len(indices), np.int32), np.empty(len(weights), np.float32)
    # The odd constants are those of the generator SplitMix64.
    salt, bound = uint64(seed + 1) * uint64(0x9E3779B97F4A7C15), uint64(share * 2.0**32)
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            one, other = first_row + row, first_column + indices[uint64(entry)]
            word = uint64(min(one, other) << 32 | max(one, other)) + salt
            word = (word ^ word >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
            word = (word ^ word >> uint64(27)) * uint64(0x94D049BB133111EB)
            columns[uint64(count)] = indices[uint64(entry)]
            if len(weights):
                values[uint64(count)] = weights[uint64(entry)]
            count += word >> uint64(32) < bound
        starts[row + 1] = count
    return starts, columns[:count], values[:count]
