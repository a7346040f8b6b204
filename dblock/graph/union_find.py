"""Kernels for disjoint sets. A set's root is its first member."""

import numpy as np
from numba import int32, int64, void

from dblock.runtime.compiled import kernel, readonly


@kernel()
def find_root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel(void(int32[::1], readonly(int64), readonly(int32), int64, int64, readonly(int32)))
def join_rows(
    parents: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    first_row: int,
    offset: int,
    labels: np.ndarray,
) -> None:
    """Join each row of a slab to its columns, which are numbered from ``offset``.

    If there are ``labels``, only those with the row's own are joined.
    """
    for row in range(len(indptr) - 1):
        root = find_root(parents, first_row + row)
        for column in indices[indptr[row] : indptr[row + 1]]:
            if len(labels) and labels[np.uint32(column + offset)] != labels[first_row + row]:
                continue
            if parents[np.uint32(column + offset)] != root:
                other = find_root(parents, column + offset)
                parents[max(root, other)] = min(root, other)
                root = min(root, other)


@kernel(void(int32[::1], readonly(int32)))
def join_forest(parents: np.ndarray, others: np.ndarray) -> None:
    """Join what another forest has joined, and point every node straight at its root."""
    for node in range(len(parents)):
        root, other = find_root(parents, node), find_root(parents, others[node])
        parents[max(root, other)] = min(root, other)
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]
