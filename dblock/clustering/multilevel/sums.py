"""Sums of edges by the label at their far end: A·Z for the indicators Z, as a sparse matrix."""

from dataclasses import replace
from typing import Any

import numpy as np

from dblock.clustering.multilevel.level import Level, kernel_arrays, rows_of
from dblock.graph.csr import Slab, readonly
from dblock.runtime.broadcast import Vector, covering


def node_sums(slab: Slab, labels: Vector, k: int, rows: np.ndarray | None = None) -> Any:
    """The weight from each row, or from each of ``rows``, to each of k clusters."""
    rows = np.arange(slab.n_rows) if rows is None else rows
    return _sums(slab, rows, np.arange(len(rows) + 1), labels, k)


def cluster_sums(
    slab: Slab, labels: Vector, k: int, row_labels: np.ndarray | None = None
) -> tuple[np.ndarray, Any]:
    """The clusters that have rows in a slab, and those rows' summed weight to each cluster.

    ``row_labels`` are those of the slab's rows, if they are not those of the same columns.
    """
    from dblock.clustering.multilevel.kernels import members_by_label

    of_rows = rows_of(slab, labels) if row_labels is None else row_labels
    ranks = of_rows
    if of_rows.max(initial=0) > len(slab.indices):  # A table of all labels would outgrow the slab.
        ranks = np.unique(np.append(of_rows, -1), return_inverse=True)[1][:-1] - 1
    rows, bounds = members_by_label(*readonly(np.asarray(ranks, np.int32)))
    return of_rows[rows[bounds[:-1]]], _sums(slab, rows, bounds, labels, k)


def all_rows(clusters: np.ndarray, sums: Any, k: int) -> Any:
    """What `cluster_sums` gives, as a matrix with a row for each of k clusters."""
    from scipy.sparse import csr_array

    indptr = np.zeros(k + 1, sums.indptr.dtype)
    indptr[clusters + 1] = np.diff(sums.indptr)
    return csr_array((sums.data, sums.indices, indptr.cumsum(out=indptr)), (k, sums.shape[1]))


def in_double(weights: Any) -> Any:
    """A CSR matrix as float64. SciPy's `astype` would first sort its rows."""
    arrays = weights.data.astype(np.float64), weights.indices, weights.indptr
    return type(weights)(arrays, weights.shape)


def grow(level: Level, labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Give each node that has -1 the label to which it has most weight, a hop a pass.

    A label spreads only within the group that it is in. So a connected cluster stays connected.
    """
    group_of = np.zeros(labels.max() + 1, groups.dtype)
    group_of[labels[labels >= 0]] = groups[labels >= 0]
    while (labels < 0).any():
        before, labels = labels, np.concatenate(level.map(_grown, labels, groups, group_of))
        if np.array_equal(before, labels):
            break
    return labels


def _grown(slab: Slab, labels: Vector, groups: Vector, group_of: Vector) -> np.ndarray:
    grown = rows_of(slab, labels).copy()
    free = np.flatnonzero(grown < 0)
    sums = node_sums(slab, labels, len(group_of), free).tocoo()
    allowed = np.flatnonzero(group_of[sums.col] == rows_of(slab, groups)[free[sums.row]])
    best = allowed[heaviest(sums.row[allowed], sums.data[allowed])]
    grown[free[sums.row[best]]] = sums.col[best]
    return grown


def heaviest(groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The position of the heaviest member of each group, in the order of the groups."""
    order = np.lexsort((-weights, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]


def of_clusters(clusters: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each cluster, the value that its members share."""
    shared = np.zeros(clusters.max() + 2, np.int32)
    shared[clusters] = values
    return shared[:-1]


def _sums(slab: Slab, rows: np.ndarray, bounds: np.ndarray, labels: Vector, k: int) -> Any:
    from scipy.sparse import csr_array

    from dblock.clustering.multilevel.kernels import renumbered, sum_by_label

    meant = None
    if k > len(slab.indices):  # A table of all k would be larger than the slab.
        labels, meant = renumbered(labels[slab.indices])
        slab = replace(slab, indices=np.arange(len(labels), dtype=np.int32))
    else:
        labels = covering(labels, slab.indices)
    inputs = *readonly(rows, bounds, labels), k if meant is None else len(meant)
    totals, met, starts = sum_by_label(*kernel_arrays(slab), *inputs)
    columns = met if meant is None else meant[met]
    return csr_array((totals, columns, starts.astype(np.int32)), (len(bounds) - 1, k))


def paired(labels: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """A number for each pair of labels that occurs, and -1 where the first is."""
    pairs = np.where(labels < 0, -1, labels.astype(np.int64) * (fine.max() + 2) + fine + 1)
    if pairs.max() >= len(pairs):
        pairs = np.unique(np.append(-1, pairs), return_inverse=True)[1][1:] - 1
    return pairs.astype(np.int32)
