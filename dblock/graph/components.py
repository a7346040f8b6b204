"""Connected components by streaming: slabs pass through disjoint sets of the nodes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dblock.graph.csr import Csr, Cuts, Slab
from dblock.runtime.job import current_job, job

MOST_FORESTS = 8  # Each holds four bytes a node, and all come back to this process.


@job()
def connected_components(
    matrix: Csr, cuts: Cuts, column_offset: int = 0, within: np.ndarray | None = None
) -> np.ndarray:
    """Number the components by falling size. Column j is node ``column_offset + j``.

    With labels ``within``, only edges within a cluster count, and the label -1 stays -1.
    """
    from dblock.graph.union_find import join_forest

    job = current_job()
    size = max(matrix.shape[0], column_offset + matrix.shape[1])
    readers = replace(matrix, weights=None).readers(cuts)
    count = min(job.plan.threads * job.scheduler.workers, len(readers), MOST_FORESTS)
    grow = partial(
        _grow_forest,
        size,
        column_offset,
        np.empty(0, np.int32) if within is None else job.share(within),
    )
    roots = np.arange(size, dtype=np.int32)
    for forest in job.map(grow, [readers[first::count] for first in range(count)]):
        join_forest(roots, forest)
    return number_by_size(roots if within is None else np.where(within < 0, -1, roots))


def number_by_size(groups: np.ndarray) -> np.ndarray:
    """Renumber groups from 0 by falling size, ties by first member. -1 stays -1."""
    return size_ranks(groups)[groups]


def size_ranks(groups: np.ndarray) -> np.ndarray:
    """The number that `number_by_size` gives each group, with a last element of -1 for -1."""
    members = np.flatnonzero(groups >= 0).astype(np.int32)
    sizes = np.bincount(groups[members])
    firsts = np.full(len(sizes), len(groups), np.int32)
    np.minimum.at(firsts, groups[members], members)
    ranks = np.full(len(sizes) + 1, -1, np.int32)
    ranks[np.lexsort((firsts, -sizes))] = np.arange(len(sizes))
    return ranks


def _grow_forest(
    size: int, offset: int, within: Any, readers: list[Callable[[], Slab]]
) -> np.ndarray:
    from dblock.graph.union_find import join_rows

    parents, labels = np.arange(size, dtype=np.int32), within[:]
    for read in readers:
        slab = read()
        join_rows(parents, slab.indptr, slab.indices, slab.first_row, offset, labels)
    return parents
