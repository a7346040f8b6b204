"""The operator Σ A_g² less its diagonal, with each graph scaled to a mean degree of 1.

The diagonal of A² holds the squared weights, and so noise that does not average out over the graphs
(Lei and Lin). For a directed graph, A² stands for (AᵀA + AAᵀ) / 2.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dblock.clustering.components import Components
from dblock.graph.cohort import Cohort, Stack
from dblock.graph.csr import Cuts, Slab
from dblock.linalg.operators import Diagonal, Operator, Precision, Total
from dblock.linalg.product.adjacency import Adjacency
from dblock.runtime.job import current_job
from dblock.tall.array import Tall

HEAVY_TAIL = 2  # the unevenness of exponential weights


@dataclass(frozen=True)
class Sums:
    """What one pass over a cohort shows. The first four have a value a graph."""

    entries: np.ndarray
    weights: np.ndarray
    """The sum of the entries' magnitudes."""
    squares: np.ndarray
    linked: np.ndarray
    """The number of nodes that have edges."""
    diagonal: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        n, totals = len(cohort.nodes), np.zeros((4, len(cohort.names)))
        diagonal = np.zeros(n)
        for stack, graphs in cohort.each():
            sides = {stack.adjacency.key: stack.adjacency, stack.transpose.key: stack.transpose}
            rows = [np.hstack(side.map(_row_sums, stack.row_cuts)) for side in sides.values()]
            current_job().progress.count_share(len(sides))
            sums = np.mean(rows, axis=0).reshape(3, stack.count, n)
            totals[:, graphs] = *sums.sum(axis=2), np.count_nonzero(sums[0], axis=1)
            diagonal += _scales(n, totals[1, graphs]) ** 2 @ sums[2]
        entries, weights, squares, linked = totals
        return cls(entries, weights, squares, linked, diagonal)

    @property
    def scales(self) -> np.ndarray:
        return _scales(len(self.diagonal), self.weights)

    @property
    def heavy_tailed(self) -> bool:
        unevenness = self.entries * self.squares / np.maximum(self.weights**2, 1e-300)
        return bool(np.median(unevenness) > HEAVY_TAIL)


class Copies(Operator):
    """A copy of X for each graph of a stack, times that graph's scale. Its adjoint adds them."""

    def __init__(self, scales: np.ndarray, row_cuts: Cuts, column_cuts: Cuts) -> None:
        self.scales, self.row_cuts, self.column_cuts = scales, row_cuts, column_cuts

    @classmethod
    def of(cls, stack: Stack, scales: np.ndarray) -> Self:
        cuts = stack.row_cuts
        node_cuts = cuts if stack.count == 1 else (0, cuts[-1] // stack.count)
        return cls(scales.astype(np.float32), cuts, node_cuts)

    def apply(self, x: Tall, precision: Precision) -> Tall:
        parts = x.each(_copied if self.shape[0] >= self.shape[1] else _added, self.scales)
        return Tall.of_blocks(parts, self.row_cuts, (x.width,), x.dtype)

    def adjoint(self) -> Operator:
        return Copies(self.scales, self.column_cuts, self.row_cuts)


def adjacency_of(stack: Stack) -> Adjacency:
    return Adjacency(stack.adjacency, stack.transpose, stack.row_cuts, stack.row_cuts)


def summed_squares(cohort: Cohort, sums: Sums, components: Components) -> tuple[Operator, float]:
    """The operator on the large components plus a multiple of the identity, and that multiple.

    The shift keeps the wanted values away from 0, where no relative residual could be met.
    """
    terms: list[Operator] = []
    for stack, graphs in cohort.each():
        a = adjacency_of(stack)
        copies = Copies.of(stack, sums.scales[graphs] * (0.5**0.5 if stack.directed else 1))
        terms += [copies.H @ side.H @ side @ copies for side in (a, a.H)[: 1 + stack.directed]]
    shift = float(sums.diagonal.mean())
    total: Operator = Total([*terms, Diagonal(shift - sums.diagonal, terms[0].row_cuts)])
    if len(components.small):
        total = total.scaled(kept := components.in_large.astype(np.float32), kept)
    return total, shift


def _scales(n: int, weights: np.ndarray) -> np.ndarray:
    return n / np.where(weights > 0, weights, np.inf)


def _row_sums(slab: Slab) -> np.ndarray:
    """Each row's number of entries, and the sums of their magnitudes and of their squares."""
    counts = np.diff(slab.indptr)
    if slab.weights is None:
        return np.array([counts] * 3, np.float64)
    powers = (np.abs(slab.weights), np.square(slab.weights, dtype=np.float64))
    return np.array([counts, *(Slab(0, slab.indptr, slab.indices, p).row_sums() for p in powers)])


def _copied(block: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return (scales[:, None, None] * block).reshape(-1, block.shape[1])


def _added(block: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return np.tensordot(scales, block.reshape(len(scales), -1, block.shape[1]), 1)
