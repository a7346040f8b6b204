"""The inner loop of a sum of weights by cluster."""

from typing import Any

import numpy as np
from numba import float32, float64, int32, int64, types, uint32, void

from dblock.runtime.compiled import kernel, readonly


@kernel(
    *(
        void(readonly(int64), readonly(int32), weights, *[readonly(int32)] * 2, float64[:, ::1])
        for weights in (types.none, readonly(float32))
    )
)
def add_by_cluster(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: Any,
    row_labels: np.ndarray,
    column_labels: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each entry to ``sums`` at its two labels. The label -1 is the last row or column."""
    for row in range(len(row_labels)):
        totals = sums[row_labels[row]]
        for entry in range(indptr[row], indptr[row + 1]):
            weight = 1.0 if weights is None else weights[entry]
            totals[column_labels[uint32(indices[entry])]] += weight
