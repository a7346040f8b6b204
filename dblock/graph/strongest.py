"""Each node's strongest edges: one pass finds each node's threshold, and another applies it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dblock.graph.build.entries import Entries
from dblock.graph.csr import Csr, Cuts, Slab
from dblock.graph.matrices import Matrices
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job


def strongest_edges(graph: Matrices, count: int) -> Callable[[Entries], Entries]:
    """A filter for the graph's entries. It keeps an edge that is among the ``count`` heaviest out
    of its source or into its target. Loops and negative weights are never kept.
    """

    def thresholds(matrix: Csr, cuts: Cuts) -> Vector:
        lightest_kept = matrix.map(
            partial(_last_kept, count, graph.bipartite), cuts, "Ranking edges"
        )
        return current_job().broadcast(np.concatenate(lightest_kept))

    of_rows = thresholds(graph.adjacency, graph.row_cuts)
    of_columns = of_rows if graph.symmetric else thresholds(graph.transpose, graph.column_cuts)
    return partial(_kept, graph.bipartite, of_rows, of_columns)


def _eligible(entries: Entries, bipartite: bool) -> Entries:
    weights = np.ones(len(entries.rows), np.float32) if entries.weights is None else entries.weights
    fit = (weights > 0) & (bipartite | (entries.rows != entries.columns))
    return Entries(entries.rows, entries.columns, weights)[fit]


def _weakness(entries: Entries) -> np.ndarray:
    """An integer that is least for the heaviest edge. A positive float's bits sort as it does."""
    assert entries.weights is not None
    return np.iinfo(np.int32).max - entries.weights.view(np.int32).astype(np.int64)


def _last_kept(count: int, bipartite: bool, slab: Slab) -> np.ndarray:
    """Each row's last edge to keep, as its weakness and then its column, which breaks ties."""
    entries = _eligible(Entries.of(slab), bipartite)
    order = (entries.rows.astype(np.int64) << 32 | _weakness(entries)).argsort(kind="stable")
    sizes = np.bincount(entries.rows - slab.first_row, minlength=slab.n_rows)
    last = entries[order[(sizes.cumsum() - sizes + count - 1)[sizes > count]]]
    thresholds = np.full(slab.n_rows, np.iinfo(np.int64).max)
    thresholds[sizes > count] = _weakness(last) << 32 | last.columns
    return thresholds


def _kept(bipartite: bool, of_rows: Vector, of_columns: Vector, entries: Entries) -> Entries:
    entries = _eligible(entries, bipartite)
    weakness = _weakness(entries) << 32
    by_source = (weakness | entries.columns) <= of_rows[entries.rows]
    by_target = (weakness | entries.rows) <= of_columns[entries.columns]
    return entries[by_source | by_target]
