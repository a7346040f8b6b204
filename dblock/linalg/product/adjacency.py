"""The blocked product A·X: the one operator that reads edges.

X is gathered once a pass and worker. Then a task a slab multiplies it, and whatever is done next
to that block of the product joins the same task.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, islice, pairwise
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from dblock.graph.csr import Csr, Cuts, Slab
from dblock.graph.graph import Graph
from dblock.linalg.operators import Operator, Precision, multiplied_once, single_precision
from dblock.linalg.product.alignment import WINDOW, Panel, aligned_zeros, padded_width
from dblock.linalg.product.slabs import slabs, tiles
from dblock.readers import as_graph
from dblock.runtime.job import current_job, task_name
from dblock.tall.array import Tall
from dblock.tall.blocks import Blocks, Lineage, as_tasks, evaluate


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

    def apply(self, x: Tall, precision: Precision) -> Tall:
        job, x = current_job(), multiplied_once(x)
        job.progress.count_pass()
        width = x.width * (2 if x.dtype.kind == "c" else 1)
        if job.plan.panel is None:
            whole = _gathered(x, range(len(x)), precision)
            total = self._times(slabs(self.matrix, self.row_cuts), whole, width, None)
        else:  # X does not fit, so a panel of its rows at a time meets the tiles that name them.
            total, height = None, _panel_rows(_for_kernel(x, precision), job.plan.panel)
            for rows, parts in tiles(self.matrix, self.row_cuts, height):
                total = self._times(parts, _gathered(x, rows, precision), width, total).keep()
        assert total is not None
        return total.map(_join_complex) if x.dtype.kind == "c" else total

    def _times(self, parts: Blocks, x: Blocks, width: int, plus: Tall | None) -> Tall:
        copies = list(islice(cycle(x.blocks), len(parts.blocks)))
        this_pass = x.lineage | Lineage(passes=frozenset([task_name("pass")]))
        products = parts.each(_multiply, Blocks(copies, this_pass), width, plus)
        return Tall.of_blocks(products, self.row_cuts, (width,), np.float32)


def as_operator(data: Any) -> Operator:
    """An operator as it is, or the adjacency matrix of anything that `dblock.as_graph` takes."""
    return data if isinstance(data, Operator) else Adjacency.of(as_graph(data))


def _gathered(x: Tall, rows: range, precision: Precision) -> Blocks:
    """A `Panel` for each worker. Asked twice of one array, as by A + Aᵀ, it is gathered once."""
    job = current_job()
    if (request := (rows, precision)) not in x.gathered:
        # In memory, the blocks are readied in parallel. From scratch, one is alive at a time.
        ready = _for_kernel(x, precision)
        parts = as_tasks(ready) if job.plan.panel is None else ready
        inside = [
            (block, start - rows.start)
            for block, (start, stop) in zip(parts.blocks, pairwise(x.cuts), strict=True)
            if start < rows.stop and rows.start < stop
        ]
        blocks, starts = zip(*inside, strict=True)
        name = task_name("gather")
        keys = [(name, number) for number in range(job.scheduler.workers)]
        tasks: dict = {
            key: Task(key, _gather, len(rows), ready.meta, starts, *blocks) for key in keys
        }
        x.gathered[request] = Blocks(list(map(TaskRef, keys)), parts.lineage | Lineage(tasks))
    return x.gathered[request]


def _for_kernel(x: Tall, precision: Precision) -> Tall:
    # A is real, so the imaginary parts are just more columns.
    real = x.map(_split_complex if x.dtype.kind == "c" else single_precision)
    return real.map(to_bfloat16) if precision is Precision.BFLOAT16 else real


def to_bfloat16(block: np.ndarray) -> np.ndarray:
    from dblock.linalg.product.kernel import upper_halves

    return upper_halves(np.ascontiguousarray(block, np.float32).view(np.uint32))


def _panel_rows(x: Tall, panel_bytes: int) -> int:
    """Rows in each of as few equal panels as fit."""
    windows = -(-len(x) // WINDOW)
    fitting = max(panel_bytes // (x.dtype.itemsize * padded_width(x.width) * WINDOW), 1)
    panels = -(-windows // fitting)
    return -(-windows // panels) * WINDOW


def _gather(n_rows: int, meta: np.ndarray, starts: Sequence[int], *blocks: Any) -> Panel:
    width = meta.shape[1]
    rows = aligned_zeros(n_rows, padded_width(width), meta.dtype)
    for start, block in zip(starts, blocks, strict=True):
        values = evaluate(block)[max(-start, 0) : n_rows - start]  # one block alive at a time
        rows[max(start, 0) :][: len(values), :width] = values
    return Panel(rows)


def _multiply(slab: Slab, x: Panel, width: int, so_far: np.ndarray | None) -> np.ndarray:
    from dblock.linalg.product.kernel import multiply

    out = aligned_zeros(slab.n_rows, x.rows.shape[1])
    if so_far is not None:
        out[:, :width] = so_far
    multiply(slab.indptr, slab.indices, slab.weights, x.rows.ravel(), out)
    return np.ascontiguousarray(out[:, :width])


def _split_complex(block: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(block, np.complex64).view(np.float32)


def _join_complex(block: np.ndarray) -> np.ndarray:
    return block.view(np.complex64)
