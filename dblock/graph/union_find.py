"""Kernels for disjoint sets. A set's root is its first member."""

import numpy as np
from numba import int32, int64, void

from dblock.runtime.compiled import kernel, readonly


@kernel()
def _root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel(void(int32[::1], readonly(int64), readonly(int32), int64, int64))
def join_rows(
    parents: np.ndarray, indptr: np.ndarray, indices: np.ndarray, first_row: int, offset: int
) -> None:
    """Join each row of a slab to its columns, which are numbered from ``offset``."""
    for row in range(len(indptr) - 1):
        root = _root(parents, first_row + row)
        for column in indices[indptr[row] : indptr[row + 1]]:
            if parents[np.uint32(column + offset)] != root:
                other = _root(parents, column + offset)
                parents[max(root, other)] = min(root, other)
                root = min(root, other)


@kernel(void(int32[::1], readonly(int32)))
def join_forest(parents: np.ndarray, others: np.ndarray) -> None:
    """Join what another forest has joined, and point every node straight at its root."""
    for node in range(len(parents)):
        own, other = _root(parents, node), _root(parents, others[node])
        parents[max(own, other)] = min(own, other)
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]
