"""The popularity-adjusted block model's likelihood, as a rule for refinement."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import xlogy

from dblock.clustering.refinement import Partition, Scores, one_hot
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph
from dblock.linalg.operators import Operator
from dblock.linalg.product import Adjacency
from dblock.linalg.subspace import reserve_blocks

PRIOR = 0.5  # added to each count, so that no neighbour is impossible


@dataclass(frozen=True)
class PopularityRule:
    """Equation 7 of Noroozi, Rimal and Pensky, with the popularities of equation 8.

    With B = AZ, an edge from cluster r into j's cluster ends at j with a chance that goes as
    B[j, r]. A node's score for r is the log of that chance, summed over its neighbours. Its own
    edge is taken out of B first, or every node would vouch for the cluster that it is in.
    """

    adjacency: Operator
    unit: float
    """The weight that counts as one edge."""

    @classmethod
    def of(cls, graph: Graph) -> Self:
        """The rule for an undirected graph."""
        return cls(Adjacency.of(graph), graph.total_weight / graph.n_edges)

    def __call__(self, partition: Partition) -> Scores:
        reserve_blocks(self.adjacency, 2 * partition.k, live=3)
        edges, cuts = self.adjacency * (1 / self.unit), self.adjacency.row_cuts
        labels, counts = partition.tall(cuts), (edges @ partition.indicators(cuts)).keep()
        between = partition.sum_rows(counts)
        likelihood = counts.sum(_entropy_term, labels) - xlogy(between, between).sum() / 2
        totals = between + PRIOR * np.maximum(partition.totals(), 1)[:, None]
        chances = counts.map(_log_chances, labels, np.log(totals, dtype=np.float32))
        return Scores((edges @ chances).map(_own_or_other, labels), float(likelihood))

    def place(self, labels: np.ndarray) -> np.ndarray:
        """Give each unplaced node its likeliest cluster, if its neighbours favour any."""
        scores = self(Partition(labels, int(labels.max()) + 1)).nodes
        return number_by_size(np.where(labels < 0, scores.map(_favourite).to_numpy(), labels))


def _entropy_term(counts: np.ndarray, labels: np.ndarray) -> float:
    placed = counts[labels >= 0].astype(np.float64)
    return float(xlogy(placed, placed).sum())


def _log_chances(counts: np.ndarray, labels: np.ndarray, log_totals: np.ndarray) -> np.ndarray:
    """For a neighbour that would join each cluster, and then for one that is in it already."""
    logs = np.log(np.hstack([counts, np.maximum(counts - 1, 0)]) + PRIOR)
    logs -= np.tile(log_totals, 2)[labels]
    logs -= logs[:, :1].copy()  # A row's constant, which would cost float32 its digits.
    return logs * (labels >= 0)[:, None]


def _own_or_other(sums: np.ndarray, labels: np.ndarray) -> np.ndarray:
    joining, staying = np.hsplit(sums, 2)
    return np.where(one_hot(labels, joining.shape[1]), staying, joining)


def _favourite(scores: np.ndarray) -> np.ndarray:
    return np.where(np.ptp(scores, axis=1) > 0, scores.argmax(axis=1), -1).astype(np.int32)
