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


@kernel(void(int32[::1], readonly(int64), readonly(int32), readonly(int64), readonly(int32)))
def join_columns(
    parents: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    rows: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Join the columns of each of some rows: all of them, or those that share a label."""
    count = labels.max() + 2 if len(labels) else 1
    seen_in, firsts = np.full(count, -1, np.int32), np.empty(count, np.int32)
    for row in rows:
        for column in indices[indptr[row] : indptr[row + 1]]:
            label = labels[column] + 1 if len(labels) else 0
            if seen_in[label] != row:
                seen_in[label], firsts[label] = row, column
            first, other = find_root(parents, firsts[label]), find_root(parents, column)
            parents[max(first, other)] = min(first, other)
