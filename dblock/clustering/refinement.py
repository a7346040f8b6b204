"""Likelihood refinement: move nodes to the clusters that explain their edges best.

Rounding an embedding uses a few vectors' worth of each node's edges, and a likelihood uses all.
`refine` is the loop. A `Rule` is the model: `PoissonRule`, or a method's own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from dblock.graph.components import number_by_size
from dblock.graph.csr import Cuts
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import undirected_adjacency, undirected_degrees
from dblock.linalg.operators import Operator, Precision
from dblock.linalg.product.adjacency import Adjacency
from dblock.linalg.product.budget import reserve_blocks
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job
from dblock.runtime.seeds import draw_seed
from dblock.tall.array import Tall

MOST_STEPS = 40
PATIENCE = 3  # steps in a row that may fail to raise the likelihood
SETTLED = 1e-4  # the share of nodes that may still wish to move at the end
FEW = 0.01  # If under this share would move, few are neighbours, and all move at once.


@dataclass(frozen=True)
class Partition:
    """The labels that a rule scores: from 0 to k − 1, or -1. A cluster may be empty."""

    labels: np.ndarray
    k: int

    def tall(self, cuts: Cuts) -> Tall:
        return Tall.of(self.labels, cuts)

    def indicators(self, cuts: Cuts) -> Tall:
        """Z, with a 1 at each node's cluster. The row of an unplaced node is zero."""
        return self.tall(cuts).map(one_hot, self.k)

    def totals(self, values: np.ndarray | None = None) -> np.ndarray:
        """The sum of a value a node over each cluster. By default, the clusters' sizes."""
        return np.bincount(self.labels + 1, values, self.k + 1)[1:]

    def sum_rows(self, x: Tall) -> np.ndarray:
        """ZᵀX in double precision, without the work of a product."""
        return x.sum(_sum_rows, self.tall(x.cuts), self.k)


@dataclass(frozen=True)
class Scores:
    nodes: Tall
    """n × k: the log-likelihood with that node alone moved to that cluster, up to a row's constant.

    The loop evaluates it once, so it may be a recipe that reads edges.
    """
    likelihood: float
    """The log-likelihood of the partition as it stands, up to a constant."""


Rule = Callable[[Partition], Scores]
"""A model. It runs in the client, and plans its own memory with `reserve_blocks`."""


@dataclass(frozen=True)
class Refined:
    labels: np.ndarray
    """The likeliest labels that were met, from 0 by falling size. -1 stays -1."""
    confidence: np.ndarray
    """From 0, where another cluster is as likely as the node's own, to 1."""
    likelihood: float
    moved: int
    """How many nodes ended in another cluster than they began in."""


def refine(
    labels: np.ndarray,
    rule: Rule,
    rng: np.random.Generator,
    *,
    most_steps: int = MOST_STEPS,
) -> Refined:
    """Climb the rule's likelihood. With ``most_steps=0``, only score the labels.

    Of the nodes that would gain by moving, a random half does at each step: if all did,
    neighbours would swap for ever. No cluster loses its last node.
    """
    labels, seed = np.array(labels, np.int32), draw_seed(rng)
    state = Climb(labels, labels, np.zeros(len(labels), np.float32))
    if (k := int(labels.max()) + 1) > 0:
        current_job().progress.phase("Refining")
        state = iterate("refinement", state, partial(_step, rule, k, seed, most_steps))
    moved = int((state.best != labels).sum())
    return Refined(number_by_size(state.best), state.confidence, state.likelihood, moved)


@dataclass(frozen=True)
class PoissonRule:
    """The degree-corrected block model: Aᵢⱼ is Poisson with mean sendingᵢ · receivingⱼ · ω[zᵢ, zⱼ].

    Nothing is assumed of ω, so clusters may be assortative, disassortative or a flow.
    """

    adjacency: Operator
    sending: np.ndarray
    """Each node's propensity to send: usually its out-degree."""
    receiving: np.ndarray | None = None
    """None if the operator is symmetric, which saves the product with Aᵀ."""
    unit: float = 1.0
    """The weight that counts as one edge."""

    @classmethod
    def of(cls, graph: Graph, *, direction: bool = True) -> Self:
        """The rule for a graph with one set of nodes. Without ``direction``, that of A + Aᵀ."""
        unit = graph.total_weight / graph.n_edges
        if direction and not graph.symmetric:
            return cls(Adjacency.of(graph), graph.out_degrees, graph.in_degrees, unit)
        return cls(undirected_adjacency(graph), undirected_degrees(graph), None, unit)

    def __call__(self, partition: Partition) -> Scores:
        reserve_blocks(self.adjacency, partition.k, live=3)
        z = partition.indicators(self.adjacency.column_cuts)
        exact = Precision.BFLOAT16  # It holds zeros and ones exactly.
        sent = self.adjacency.apply(z, exact).keep()
        counts = partition.sum_rows(sent) / self.unit
        senders = partition.totals(self.sending)
        receivers = senders if self.receiving is None else partition.totals(self.receiving)
        exposure = np.outer(senders, receivers)
        rates = shrunk_rates(counts, exposure)
        likelihood = float((counts * np.log(rates) - exposure * rates).sum())

        scores = self._side(sent, self.sending, rates, receivers)
        if self.receiving is None:  # Each edge was counted from both its ends.
            return Scores(scores, likelihood / 2)
        received = self._side(self.adjacency.H.apply(z, exact), self.receiving, rates.T, senders)
        return Scores(scores + received, likelihood)

    def _side(
        self, edges: Tall, degrees: np.ndarray, rates: np.ndarray, others: np.ndarray
    ) -> Tall:
        """Σₛ edgesᵢₛ · log ωᵣₛ − degreeᵢ · Σₛ ωᵣₛ · othersₛ, for each node i and cluster r."""
        logs = np.log(rates)
        logs -= logs.mean(axis=0)  # This shifts a node's scores alike, and saves float32 digits.
        terms = np.asarray(logs.T / self.unit, np.float32), np.asarray(rates @ others, np.float32)
        return edges.map(_poisson_scores, Tall.of(degrees, edges.cuts), *terms)


def shrunk_rates(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Counts over exposure, with half a count more at the overall rate, so that none is 0."""
    if not (counts.sum() > 0 and exposure.sum() > 0):
        return np.ones(counts.shape)
    return (counts + 0.5) / (exposure + 0.5 * exposure.sum() / counts.sum())


def one_hot(labels: np.ndarray, k: int) -> np.ndarray:
    return np.eye(k + 1, k, dtype=np.float32)[labels]


@dataclass(frozen=True)
class Climb(LoopState):
    labels: np.ndarray
    best: np.ndarray
    confidence: np.ndarray
    likelihood: float = -math.inf
    """The likelihood of the labels ``best``. The confidence belongs to them too."""
    steps: int = 0
    stale: int = 0


def _step(rule: Rule, k: int, seed: int, most_steps: int, state: Climb) -> Climb:
    partition = Partition(state.labels, k)
    scores = rule(partition)
    current, empty = partition.tall(scores.nodes.cuts), partition.totals() == 0
    parts = scores.nodes.collect(_wishes, current, empty)
    wishes, confidence = map(np.concatenate, zip(*parts, strict=True))
    if scores.likelihood > state.likelihood:
        state = Climb(state.labels, state.labels, confidence, scores.likelihood, state.steps)
    else:
        state = replace(state, stale=state.stale + 1)

    movers = np.flatnonzero(wishes != state.labels)
    share = len(movers) / len(wishes)
    left = math.log(max(share, SETTLED)) / math.log(SETTLED)
    current_job().progress.advance(left, f"{len(movers):,} nodes would move")
    if share <= SETTLED or state.stale >= PATIENCE or state.steps >= most_steps:
        return replace(state, done=True)
    if share > FEW or state.stale:
        movers = np.random.default_rng([seed, state.steps]).permutation(movers)[::2]
    deserted = np.bincount(state.labels[movers], minlength=k) == partition.totals()
    movers = movers[~deserted[state.labels[movers]]]
    labels = state.labels.copy()
    labels[movers] = wishes[movers]
    return replace(state, labels=labels, steps=state.steps + 1)


def _wishes(
    scores: np.ndarray, labels: np.ndarray, empty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's best cluster, and how much likelier its own is than the best other."""
    rows, others = np.arange(len(labels)), np.where(empty, -np.inf, scores)
    others[rows, labels] = -np.inf
    rival = others.argmax(axis=1)
    lead = np.where(labels >= 0, scores[rows, labels] - others[rows, rival], 0)
    # tanh(lead / 2) is the difference of the two clusters' posterior probabilities.
    confidence = np.tanh(np.maximum(lead, 0) / 2).astype(np.float32)
    return np.where(lead < 0, rival, labels).astype(np.int32), confidence


def _sum_rows(block: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    from scipy.sparse import csc_array

    n = len(labels)
    return (csc_array((np.ones(n), labels + 1, np.arange(n + 1)), shape=(k + 1, n)) @ block)[1:]


def _poisson_scores(
    edges: np.ndarray, degrees: np.ndarray, logs: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    scores = edges @ logs
    scores -= np.outer(degrees.astype(np.float32), expected)
    return scores
