"""Each voxel's sums by label, from those of the streamlines that cross it."""

import numpy as np
from numba import uint32

from dblock.runtime.compiled import kernel

ROUNDING = 1e-5  # of a voxel's own term: less than this is what taking it away has left


@kernel()
def sums_at_voxels(
    crossings: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
    wanted: np.ndarray,
    sums: tuple[np.ndarray, np.ndarray, np.ndarray],
    memberships: tuple[np.ndarray, np.ndarray, np.ndarray],
    k: int,
    first_column: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``wanted`` rows of B·``sums``, less each voxel's own term. Matrices are in CSR form."""
    (indptr, streamlines), (starts, labels, values) = crossings, sums
    most = 0
    for row in range(len(wanted)):
        count = 0
        for streamline in streamlines[indptr[row] : indptr[row + 1] if wanted[row] else 0]:
            count += starts[streamline + 1] - starts[streamline]
        most += min(count, k)
    columns, data = np.empty(most + 1, np.int32), np.empty(most + 1, np.float32)
    ends, totals, seen = np.zeros(len(indptr), np.int64), np.zeros(k, np.float32), np.full(k, -1)
    end = 0
    for row in range(len(wanted)):
        first, diagonal = end, 0.0
        for place in range(indptr[row], indptr[row + 1] if wanted[row] else 0):
            streamline = uint32(streamlines[place])
            diagonal += weights[streamline]
            for at in range(uint32(starts[streamline]), uint32(starts[streamline + 1])):
                columns[uint32(end)] = label = uint32(labels[at])
                end += seen[label] != row
                seen[label] = row
                totals[label] += values[at]
        for at in range(memberships[0][row], memberships[0][row + 1]):
            if seen[memberships[1][at]] == row:
                totals[memberships[1][at]] -= diagonal * memberships[2][at]
        last, end = end, first
        for at in range(first, last):
            label = uint32(columns[at])
            columns[end], data[end] = label + first_column, totals[label]
            end += totals[label] > ROUNDING * diagonal
            totals[label] = 0
        ends[row + 1] = end
    return ends, columns[:end], data[:end]
