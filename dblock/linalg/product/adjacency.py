"""The blocked product A·X: the one operator that reads edges.

Each worker gathers the rows of X that it needs, once a pass. Then a task multiplies its slabs by
them, and whatever is done next to those blocks of the product joins the same task.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dblock.graph.csr import Csr, Cuts, Slab
from dblock.graph.graph import Graph
from dblock.graph.projection import factored
from dblock.linalg.operators import Diagonal, Operator, Precision, multiplied_once, single_precision
from dblock.linalg.product.alignment import Panel, aligned_zeros, padded_width
from dblock.linalg.product.division import Stage, divide
from dblock.linalg.product.exchange import deliver
from dblock.linalg.product.grid import RowBytes
from dblock.linalg.product.tiles import cache_tiles
from dblock.readers import as_graph
from dblock.runtime.job import current_job, task_name
from dblock.tall.array import Tall
from dblock.tall.blocks import Blocks, Lineage, handed_over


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

    def all_cuts(self) -> set[Cuts]:
        return self._factors.all_cuts() if self._factors else super().all_cuts()

    @cached_property
    def _factors(self) -> Operator | None:
        """Of a tractogram, B·W·Bᵀ less its diagonal, so that no pair is expanded."""
        if not (projection := factored(self.matrix)):
            return None
        cuts, inner = self.row_cuts, projection.streamline_cuts
        b = Adjacency(projection.crossings, projection.streamlines, cuts, inner)
        weights = Diagonal(np.asarray(projection.weights), inner)
        return b @ weights @ b.H - Diagonal(projection.diagonal(cuts), cuts)

    def adjoint(self) -> "Adjacency":
        if self.transpose is self.matrix and self.row_cuts == self.column_cuts:
            return self
        return Adjacency(self.transpose, self.matrix, self.column_cuts, self.row_cuts)

    def apply(self, x: Tall, precision: Precision) -> Tall:
        if self._factors:
            return self._factors.apply(x, precision)
        job, x = current_job(), multiplied_once(x)
        job.regroup()
        job.progress.count_pass()
        ready = _for_kernel(x, precision)
        size = RowBytes(ready.dtype.itemsize * padded_width(ready.width), 4 * ready.width)
        division = divide(self.matrix, self.transpose, self.row_cuts, x.cuts, size)
        this_pass, total = Lineage(passes=frozenset([task_name("pass")])), None
        for stage, following in zip(division.stages, [*division.stages[1:], None], strict=True):
            sums = stage.tiles.each(_multiply, _panels(x, precision, stage), ready.width, total)
            if len(division.stages) > 1 and not division.in_turn:
                sums = handed_over(sums, following.tiles.places if following else None)
            sums = replace(sums, lineage=sums.lineage | this_pass)
            total = Tall.of_blocks(sums, self.row_cuts, (ready.width,), np.float32)
            total = total.keep() if division.in_turn else total
        assert total is not None
        return total.map(_join_complex) if x.dtype.kind == "c" else total


def as_operator(data: Any) -> Operator:
    """An operator as it is, or the adjacency matrix of anything that `dblock.as_graph` takes."""
    if isinstance(data, Operator):
        return data
    # Whatever a rectangular array holds, it is a matrix here, and not a table of points or edges.
    is_rectangle = hasattr(data, "dtype") and len(set(data.shape)) == 2
    return Adjacency.of(as_graph(data, bipartite=True) if is_rectangle else as_graph(data))


def _panels(x: Tall, precision: Precision, stage: Stage) -> Blocks:
    """Each tile's `Panel`. Asked twice of one array, as by A + Aᵀ, it is gathered once."""
    if (request := (precision, *stage.orders.items())) not in x.gathered:
        x.gathered[request] = deliver(_for_kernel(x, precision), stage.orders)
    panels, lineage = x.gathered[request]
    return Blocks([panels[worker] for worker in stage.workers], lineage)


def _for_kernel(x: Tall, precision: Precision) -> Tall:
    # A is real, so the imaginary parts are just more columns.
    real = x.map(_split_complex if x.dtype.kind == "c" else single_precision)
    return real.map(to_bfloat16) if precision is Precision.BFLOAT16 else real


def to_bfloat16(block: np.ndarray) -> np.ndarray:
    from dblock.linalg.product.kernel import upper_halves

    return upper_halves(np.ascontiguousarray(block, np.float32).view(np.uint32))


def _multiply(slab: Slab, x: Panel, width: int, so_far: np.ndarray | None) -> np.ndarray:
    from dblock.linalg.product.kernel import multiply

    out = aligned_zeros(slab.n_rows, x.rows.shape[1])
    if so_far is not None:
        out[:, :width] = so_far
    for tile in cache_tiles(slab, x):
        multiply(tile.indptr, tile.indices, tile.weights, x.rows.ravel(), x.windows, out)
    return np.ascontiguousarray(out[:, :width])


def _split_complex(block: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(block, np.complex64).view(np.float32)


def _join_complex(block: np.ndarray) -> np.ndarray:
    return block.view(np.complex64)
