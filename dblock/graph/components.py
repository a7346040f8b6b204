"""Connected components by streaming: slabs pass through disjoint sets of the nodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from dask.task_spec import Task, TaskRef

from dblock.graph.csr import Csr, Cuts, Slab
from dblock.graph.projection import Projection
from dblock.runtime.broadcast import Vector, covering
from dblock.runtime.job import current_job, job, task_name

MOST_FORESTS = 8  # that one process grows or joins at once, at four bytes a node each


@dataclass(frozen=True)
class _Forest:
    """Disjoint sets as they travel: a bit for each node that has a parent, and those parents."""

    size: int
    has_parent: np.ndarray
    parents: np.ndarray

    @classmethod
    def of(cls, parents: np.ndarray) -> Self:
        has_parent = parents != np.arange(len(parents), dtype=np.int32)
        return cls(len(parents), np.packbits(has_parent), parents[has_parent])

    def __sizeof__(self) -> int:
        return self.has_parent.nbytes + self.parents.nbytes

    def unpacked(self) -> np.ndarray:
        parents = np.arange(self.size, dtype=np.int32)
        parents[np.unpackbits(self.has_parent, count=self.size).view(bool)] = self.parents
        return parents


@job()
def connected_components(
    matrix: Csr, cuts: Cuts, column_offset: int = 0, within: np.ndarray | None = None
) -> np.ndarray:
    """Number the components by falling size. Column j is node ``column_offset + j``.

    With labels ``within``, only edges within a cluster count, and the label -1 stays -1.
    """
    job, name = current_job(), task_name("forest")
    size = max(matrix.shape[0], column_offset + matrix.shape[1])
    workers, weights = job.scheduler.workers, None
    if isinstance(matrix, Projection) and not column_offset and matrix.weights is not None:
        cuts, weights = matrix.streamline_cuts, job.share(matrix.weights)
        matrix = matrix.streamlines
    readers = replace(matrix, weights=None).readers(cuts)
    labels = np.empty(0, np.int32) if within is None else job.broadcast(within)
    count = min(workers * min(job.plan.threads, MOST_FORESTS), len(readers))
    tasks: dict[tuple[str, int, int], Task] = {}
    for first, stop in pairwise(len(readers) * number // count for number in range(count + 1)):
        key = name, len(tasks) * workers // count, len(tasks)
        tasks[key] = Task(
            key, _grow_forest, size, column_offset, labels, weights, readers[first:stop]
        )
    keys = list(tasks)
    while len(keys) > MOST_FORESTS:
        groups, keys = [keys[at:][:MOST_FORESTS] for at in range(0, len(keys), MOST_FORESTS)], []
        for group in groups:
            keys.append(key := (name, group[0][1], len(tasks)))
            tasks[key] = Task(key, _Forest.of, Task(None, _roots, *map(TaskRef, group)))
    roots = _roots(*job.compute(tasks, keys))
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
    size: int,
    offset: int,
    within: Vector,
    streamline_weights: Any,
    readers: list[Callable[[], Slab]],
) -> _Forest:
    from dblock.graph.union_find import join_columns, join_rows

    parents = np.arange(size, dtype=np.int32)
    for read in readers:
        slab = read()
        if streamline_weights is not None:
            rows = np.flatnonzero(streamline_weights[slab.span])
            join_columns(parents, slab.indptr, slab.indices, rows, covering(within, slab.indices))
            continue
        labels = covering(within, slab.span, slab.indices + offset if offset else slab.indices)
        join_rows(parents, slab.indptr, slab.indices, slab.first_row, offset, labels)
    return _Forest.of(parents)


def _roots(*forests: _Forest) -> np.ndarray:
    """Each node's root, when all that any forest has joined is joined."""
    from dblock.graph.union_find import join_forest

    roots = np.arange(forests[0].size, dtype=np.int32)
    for forest in forests:
        join_forest(roots, forest.unpacked())
    return roots
