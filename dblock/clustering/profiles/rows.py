"""Small algebra on SciPy matrices whose rows are profiles."""

from typing import Any

import numpy as np
from scipy import sparse

from dblock.graph.csr import readonly

SPARSE = 64  # With under one value in so many, centres are not worth making dense.


def indicators(labels: np.ndarray, k: int) -> Any:
    """Z: a row a label, with a 1 in its column. The row of -1 is empty."""
    placed = labels >= 0
    entries = np.ones(placed.sum(), np.float32), labels[placed], np.append(0, placed.cumsum())
    return sparse.csr_array(entries, (len(labels), k))


def unit_length(rows: Any) -> Any:
    rows = sparse.csr_array(rows, dtype=np.float32)
    lengths = np.sqrt(rows.power(2).sum(axis=1))
    values = rows.data / np.repeat(np.maximum(lengths, 1e-30), np.diff(rows.indptr))
    return sparse.csr_array((values, rows.indices, rows.indptr), rows.shape)


def nearest(rows: Any, centres: Any, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the centres with which its inner product is largest, and those products."""
    from dblock.clustering.profiles.kernel import largest_products, largest_sparse_products

    count = min(count, centres.shape[0])
    if SPARSE * centres.nnz < centres.shape[0] * centres.shape[1]:
        by_column = _arrays(centres.tocsc())
        return largest_sparse_products(*_arrays(rows), *by_column, centres.shape[0], count)
    return largest_products(*_arrays(rows), *_arrays(centres), rows.shape[1], count)


def _arrays(matrix: Any) -> list[np.ndarray]:
    indices, values = np.asarray(matrix.indices, np.int32), np.asarray(matrix.data, np.float32)
    return readonly(matrix.indptr.astype(np.int64), indices, values)
