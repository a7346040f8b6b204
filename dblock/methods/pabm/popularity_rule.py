"""The popularity-adjusted block model's likelihood, as a rule for refinement.

With B = AZ, equations 7 and 8 of Noroozi, Rimal and Pensky give each node K free popularities.
Those fit any node to any cluster, so that where clusters are plainly assortative, climbing that
likelihood loses them. Here a node's shares of its edges, B[i] / degree, are drawn from a Dirichlet
distribution about its cluster's, whose spread is estimated. A wide spread gives the paper's
likelihood, and none gives the degree-corrected block model's.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, xlogy

from dblock.clustering.refinement import Partition, Scores, one_hot
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph
from dblock.linalg.operators import Operator
from dblock.linalg.product.adjacency import Adjacency
from dblock.linalg.product.budget import reserve_blocks
from dblock.tall.array import Tall

SPREADS = 1e-4, 0.5  # the least and the most correlation between two edges of one node


@dataclass(frozen=True)
class PopularityRule:
    """A node's score for a cluster: the log-chance of its counts there, and of its neighbours.

    An edge from cluster r into j's cluster ends at j with a chance that goes as j's popularity
    in r. The node's own edge is left out of that, or it would favour its present cluster.
    """

    adjacency: Operator
    unit: float
    """The weight that counts as one edge."""

    @classmethod
    def of(cls, graph: Graph) -> Self:
        """The rule for an undirected graph."""
        return cls(Adjacency.of(graph), graph.total_weight / graph.n_edges)

    def __call__(self, partition: Partition) -> Scores:
        reserve_blocks(self.adjacency, 2 * partition.k, live=4)
        edges, cuts = self.adjacency * (1 / self.unit), self.adjacency.row_cuts
        labels, counts = partition.tall(cuts), (edges @ partition.indicators(cuts)).keep()
        between = partition.sum_rows(counts)
        prior = _dirichlet(counts, partition, between)
        totals = partition.sum_rows(counts.map(_popularities, labels, prior))
        neighbours = edges @ counts.map(_log_chances, labels, prior, np.where(totals, totals, 1))
        likelihood = counts.sum(_log_evidence, labels, prior) - xlogy(between, between).sum() / 2
        return Scores(neighbours.map(_scores, counts, labels, prior), float(likelihood))

    def place(self, labels: np.ndarray) -> np.ndarray:
        """Give its likeliest cluster to each unplaced node that has a placed neighbour."""
        scores = self(Partition(labels, int(labels.max()) + 1)).nodes
        return number_by_size(np.where(labels < 0, scores.map(_favourite).to_numpy(), labels))


def _dirichlet(counts: Tall, partition: Partition, between: np.ndarray) -> np.ndarray:
    """Each cluster's parameters, by the chance that two edges of a node go to one cluster."""
    shares = (between + 0.5) / (between + 0.5).sum(axis=1, keepdims=True)
    alike, pairs = partition.sum_rows(counts.map(_pairs_of_edges)).T
    by_chance = (shares**2).sum(axis=1) @ pairs
    room = pairs.sum() - by_chance
    spread = np.clip((alike.sum() - by_chance) / room if room > 0 else 0, *SPREADS)
    return shares * (1 / spread - 1)


def _pairs_of_edges(counts: np.ndarray) -> np.ndarray:
    """A node's pairs of edges into one cluster, and all its pairs, each over its degree."""
    degrees = counts.sum(axis=1)
    pairs = np.column_stack([(counts**2).sum(axis=1) / np.maximum(degrees, 1), degrees]) - 1
    return pairs * (degrees > 1)[:, None]


def _popularities(counts: np.ndarray, labels: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The counts, shrunk toward the shares of the node's cluster."""
    shrunk = counts + prior[labels]
    return shrunk * (counts.sum(axis=1) / shrunk.sum(axis=1))[:, None]


def _log_chances(
    counts: np.ndarray, labels: np.ndarray, prior: np.ndarray, totals: np.ndarray
) -> np.ndarray:
    """For a neighbour that would join each cluster, and then for one that is in it already."""
    both = np.hstack([counts, np.maximum(counts - 1, 0)]) + np.tile(prior, 2)[labels]
    logs = np.log(both / np.tile(totals, 2)[labels])
    # A constant in each row changes no choice, and taking it away saves float32 digits.
    return ((logs - logs[:, :1]) * (labels >= 0)[:, None]).astype(np.float32)


def _log_dirichlet_multinomial(counts: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Up to a term in each node's degree alone."""
    return (gammaln(counts + prior) - gammaln(prior)).sum(axis=1)


def _log_evidence(counts: np.ndarray, labels: np.ndarray, prior: np.ndarray) -> float:
    counts, prior = counts[labels >= 0], prior[labels[labels >= 0]]
    by_degree = _log_dirichlet_multinomial(
        *(x.sum(1, float, keepdims=True) for x in (counts, prior))
    )
    return float((_log_dirichlet_multinomial(counts, prior) - by_degree).sum())


def _scores(
    neighbours: np.ndarray, counts: np.ndarray, labels: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    joining, staying = np.hsplit(neighbours, 2)
    likelihoods = np.column_stack([_log_dirichlet_multinomial(counts, row) for row in prior])
    return likelihoods + np.where(one_hot(labels, len(prior)), staying, joining)


def _favourite(scores: np.ndarray) -> np.ndarray:
    return np.where(np.ptp(scores, axis=1) > 0, scores.argmax(axis=1), -1).astype(np.int32)
