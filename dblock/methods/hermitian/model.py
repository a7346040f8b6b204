"""The directed stochastic block model: its parameters, and its Hermitian matrix."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from dblock.clustering.blocks import block_sums
from dblock.clustering.components import Components
from dblock.clustering.refinement import Partition, PoissonRule
from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.linalg.operators import Diagonal, Operator, Precision, multiplied_once
from dblock.linalg.product.adjacency import Adjacency
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.tall.array import Tall


@dataclass(frozen=True)
class Weights:
    """Of the three terms of equation 3: H = net · i(A − Aᵀ) + total · (A + Aᵀ) + ones · (J − I)."""

    net: float
    total: float
    ones: float


@dataclass(frozen=True)
class Parameters:
    p: float
    """The chance of an edge within a cluster."""
    q: float
    """The chance of an edge between two."""
    eta: float
    """The chance that an edge between two clusters runs against the flow."""

    def weights(self) -> Weights:
        """Equation 3, with which xᴴHx is 4 × the log-likelihood, plus a constant.

        The paper misprints the second weight: it has (1 − p) and (1 − q) the wrong way round.
        """
        limit, ones = self.poisson_weights(), 2 * math.log((1 - self.p) / (1 - self.q))
        return Weights(limit.net, limit.total - ones, ones)

    def poisson_weights(self) -> Weights:
        """The weights where p and q are mean counts of edges, which may pass 1."""
        p, q, eta = self.p, self.q, self.eta
        total = 2 * math.log(p / q) - math.log(4 * eta * (1 - eta))
        return Weights(math.log((1 - eta) / eta), total, -2 * (p - q))


@dataclass(frozen=True, eq=False)
class Arcs:
    """A graph as the model sees it: without its loops, and without its fragments."""

    graph: Graph
    adjacency: Operator
    loops: np.ndarray
    degrees: np.ndarray
    """The weight in and out."""
    placed: np.ndarray
    unit: float
    """The mean weight, which counts as one edge."""
    simple: bool
    """Whether it is the model's kind of graph, with no weights and one arc a pair at most."""

    @classmethod
    def of(cls, graph: Graph, k: int, reciprocal: bool) -> Self:
        adjacency: Operator = Adjacency.of(graph)
        loops = np.zeros(graph.n_nodes, np.float32)
        if graph.totals.loops:
            loops = np.concatenate(graph.adjacency.map(_loops, graph.row_cuts))
            adjacency -= Diagonal(loops, graph.row_cuts)
        placed = Components.of(graph, k).in_large
        degrees = np.maximum(graph.out_degrees + graph.in_degrees - 2 * loops, 0)
        unit = degrees.sum() / max(2 * (graph.adjacency.n_entries - graph.totals.loops), 1)
        if degrees[~placed].any():
            adjacency = Diagonal(placed, graph.row_cuts) @ adjacency
        simple = not (reciprocal or graph.weighted)
        return cls(graph, adjacency, loops, degrees * placed, placed, float(unit), simple)

    def starts(self) -> dict[str, Weights]:
        """Section 5.1's three matrices, and a fourth for q > p, which those three can miss.

        Uncentred, A + Aᵀ would have a constant optimum.
        """
        n = int(self.placed.sum())
        centring = -float(self.degrees.sum()) / self.unit / (n * (n - 1))
        return {
            "net-flow": Weights(1, 0, 0),
            "total-flow": Weights(0, 1, centring),
            "both": Weights(1, 1, centring),
            "max-cut": Weights(0, -1, -centring),
        }

    def rule(self) -> PoissonRule:
        """One propensity a node, since separate in- and out-degrees would explain a flow away."""
        receiving = None if self.graph.symmetric else self.degrees
        return PoissonRule(self.adjacency, self.degrees, receiving, self.unit)

    def flow(self, labels: np.ndarray) -> np.ndarray:
        """The total weight from each cluster to each."""
        sums = block_sums(self.graph, labels, labels).weights
        return np.maximum(sums - np.diag(Partition(labels, len(sums)).totals(self.loops)), 0)

    def learn(self, labels: np.ndarray) -> Weights:
        """Step 3 of Algorithm 4, and the matrix that follows from it."""
        estimated = estimate(self.flow(labels) / self.unit, np.bincount(labels[self.placed]))
        return estimated.weights() if self.simple else estimated.poisson_weights()

    def parameters(self, labels: np.ndarray, flow: np.ndarray) -> Parameters:
        """As the user is told them: p and q are shares of pairs, whatever the weights."""
        joined = None
        if not self.simple:
            job, cuts = current_job(), self.graph.row_cuts
            readers = self.graph.adjacency.readers(cuts), self.graph.transpose.readers(cuts)
            joined = sum(job.map(partial(_joined_pairs, job.broadcast(labels)), *readers))
        return estimate(flow / self.unit, np.bincount(labels[self.placed]), joined)


def estimate(counts: np.ndarray, sizes: np.ndarray, joined: Any = None) -> Parameters:
    """From the edges between clusters, with half a count more so that no weight is infinite.

    ``joined`` counts the pairs that have an edge, within and between clusters, if edges do not.
    """
    n, crossing = float(sizes.sum()), counts - np.diag(counts.diagonal())
    inner_pairs = float((sizes * (sizes - 1.0)).sum()) / 2
    within, between = (np.trace(counts), crossing.sum()) if joined is None else joined
    against = np.minimum(crossing, crossing.T).sum() / 2
    return Parameters(
        p=float(within + 0.5) / (inner_pairs + 1),
        q=float(between + 0.5) / (n * (n - 1) / 2 - inner_pairs + 1),
        eta=float((against + 0.5) / (crossing.sum() + 1)),
    )


class HermitianMatrix(Operator):
    """H, as cA + c̄Aᵀ and an all-ones term that is never stored, in one task a slab."""

    dtype = np.dtype(np.complex64)

    def __init__(self, arcs: Arcs, weights: Weights) -> None:
        self.adjacency, self.transpose = arcs.adjacency, arcs.adjacency.H
        self.row_cuts = self.column_cuts = arcs.adjacency.row_cuts
        self.factor, self.ones = complex(weights.total, weights.net) / arcs.unit, weights.ones
        self.placed = Tall.of(arcs.placed, self.row_cuts)

    def adjoint(self) -> Operator:
        return self

    def apply(self, x: Tall, precision: Precision) -> Tall:
        x = multiplied_once(x)
        sums = x.sum(_column_sums, self.placed) if self.ones else np.zeros(x.width)
        terms = self.factor, float(self.ones), sums.astype(np.complex64)
        sent, received = (side.apply(x, precision) for side in (self.adjacency, self.transpose))
        return sent.map(_combine, received, x, self.placed, *terms)


def _column_sums(x: np.ndarray, placed: np.ndarray) -> np.ndarray:
    return placed.astype(np.complex128) @ x


def _combine(
    sent: np.ndarray,
    received: np.ndarray,
    x: np.ndarray,
    placed: np.ndarray,
    factor: complex,
    ones: float,
    sums: np.ndarray,
) -> np.ndarray:
    total = sent * factor
    total += received * factor.conjugate()
    if ones:
        total += (sums - x) * ones
        total[~placed] = 0
    return total


def _loops(slab: Slab) -> np.ndarray:
    rows, loops = slab.rows(), np.zeros(slab.n_rows, np.float32)
    entries = np.flatnonzero(rows == slab.indices)
    loops[rows[entries] - slab.first_row] = 1 if slab.weights is None else slab.weights[entries]
    return loops


def _joined_pairs(
    labels: Vector, read_sent: Callable[[], Slab], read_received: Callable[[], Slab]
) -> np.ndarray:
    """How many pairs i < j of a slab have an edge either way: within clusters, and between."""
    sent = read_sent()
    either = (sent.to_scipy() + read_received().to_scipy()).tocoo()
    rows = either.row + sent.first_row
    chosen = (rows < either.col) & (labels[rows] >= 0)
    return np.bincount(labels[rows[chosen]] != labels[either.col[chosen]], minlength=2)
