"""The blocked product A·X: the one operator that reads edges.

X is gathered once a pass and worker. Then a task a slab multiplies it, and whatever is done next
to that block of the product joins the same task.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import cycle, pairwise
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from dblock.graph.csr import Csr, Cuts, Slab
from dblock.graph.graph import Graph
from dblock.linalg.lines import WINDOW, Panel, aligned_zeros, roughen, whole_lines
from dblock.linalg.operators import Operator, single_precision
from dblock.linalg.slabs import slabs, tiles
from dblock.linalg.tall import Tall, evaluate, recipe
from dblock.readers import as_graph
from dblock.runtime.job import current_job, task_name


@dataclass(eq=False, repr=False)
class Adjacency(Operator):
    """A graph's adjacency matrix."""

    matrix: Csr
    transpose: Csr
    row_cuts: Cuts
    column_cuts: Cuts

    @classmethod
    def of(cls, graph: Graph) -> "Adjacency":
        return cls(graph.adjacency, graph.transpose, graph.row_cuts, graph.column_cuts)

    def adjoint(self) -> "Adjacency":
        return Adjacency(self.transpose, self.matrix, self.column_cuts, self.row_cuts)

    def apply(self, x: Tall) -> Tall:
        job, x = current_job(), x.keep_products()
        job.progress.count_pass()
        if job.plan.panel is None:
            total = self._times(slabs(self.matrix, self.row_cuts), _gathered(x, range(len(x))))
        else:  # X does not fit, so a panel of its rows at a time meets the tiles that name them.
            total, height = None, _panel_rows(_for_kernel(x), job.plan.panel)
            for rows, parts in tiles(self.matrix, self.row_cuts, height):
                total = self._times(parts, _gathered(x, rows), total).keep()
        assert total is not None
        return total.map(_join_complex) if x.dtype.kind == "c" else total

    def _times(self, parts: Sequence[Any], x: "_Gathered", plus: Tall | None = None) -> Tall:
        sums = [None] * len(parts) if plus is None else plus.blocks
        products = [
            recipe(_multiply, part, copy, x.width, so_far)
            for part, so_far, copy in zip(parts, sums, cycle(x.copies))
        ]
        holds = x.holds.union([task_name("pass")], () if plus is None else plus.holds)
        return Tall(self.row_cuts, products, np.empty((0, x.width), np.float32), x.tasks, holds)


def as_operator(data: Any) -> Operator:
    """An operator as it is, or the adjacency matrix of anything that `dblock.as_graph` takes."""
    return data if isinstance(data, Operator) else Adjacency.of(as_graph(data))


@dataclass(frozen=True)
class _Gathered:
    """The tasks that make a `Panel` on each worker."""

    copies: list[TaskRef]
    width: int
    tasks: dict[Hashable, Task]
    holds: frozenset[Any]


def _gathered(x: Tall, rows: range) -> _Gathered:
    """Asked twice of one array, as by A + Aᵀ, this gives the same tasks."""
    job = current_job()
    if (request := (rows, job.rough)) not in x.derived:
        # In memory, the blocks are readied in parallel. From scratch, one is alive at a time.
        ready = _for_kernel(x).in_tasks() if job.plan.panel is None else _for_kernel(x)
        inside = [
            (block, start - rows.start)
            for block, (start, stop) in zip(ready.blocks, pairwise(x.cuts), strict=True)
            if start < rows.stop and rows.start < stop
        ]
        blocks, starts = zip(*inside, strict=True)
        name = task_name("gather")
        keys = [(name, number) for number in range(job.scheduler.workers)]
        tasks = {key: Task(key, _gather, len(rows), ready.meta, starts, *blocks) for key in keys}
        copies = list(map(TaskRef, keys))
        x.derived[request] = _Gathered(copies, ready.width, ready.tasks | tasks, x.holds)
    return x.derived[request]


def _for_kernel(x: Tall) -> Tall:
    # A is real, so the imaginary parts are just more columns.
    real = x.map(_split_complex if x.dtype.kind == "c" else single_precision)
    return real.map(roughen) if current_job().rough else real


def _panel_rows(x: Tall, panel_bytes: int) -> int:
    """Rows in each of as few equal panels as fit."""
    windows = -(-len(x) // WINDOW)
    fitting = max(panel_bytes // (x.dtype.itemsize * whole_lines(x.width) * WINDOW), 1)
    panels = -(-windows // fitting)
    return -(-windows // panels) * WINDOW


def _gather(n_rows: int, meta: np.ndarray, starts: Sequence[int], *blocks: Any) -> Panel:
    width = meta.shape[1]
    rows = aligned_zeros(n_rows, whole_lines(width), meta.dtype)
    for start, block in zip(starts, blocks, strict=True):
        values = evaluate(block)[max(-start, 0) : n_rows - start]  # one block alive at a time
        rows[max(start, 0) :][: len(values), :width] = values
    return Panel(rows)


def _multiply(slab: Slab, x: Panel, width: int, so_far: np.ndarray | None) -> np.ndarray:
    from dblock.linalg.kernel import multiply

    out = aligned_zeros(slab.n_rows, x.rows.shape[1])
    if so_far is not None:
        out[:, :width] = so_far
    multiply(slab.indptr, slab.indices, slab.weights, x.rows.ravel(), out)
    return np.ascontiguousarray(out[:, :width])


def _split_complex(block: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(block, np.complex64).view(np.float32)


def _join_complex(block: np.ndarray) -> np.ndarray:
    return block.view(np.complex64)
