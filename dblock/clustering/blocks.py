"""The weight between clusters, and the scores of a partition that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.sums import all_rows, cluster_sums, in_double
from dblock.graph.cohort import Stack
from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.graph.projection import factored
from dblock.linalg.product.slabs import slabs
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.tall.array import Tall


@dataclass(frozen=True)
class BlockSums:
    weights: np.ndarray
    """YᵀAZ: the total weight from each cluster of rows to each cluster of columns."""
    sent: np.ndarray
    """The summed degree of each cluster of rows, with its edges to unplaced nodes."""
    received: np.ndarray
    total: float

    @classmethod
    def of(cls, sums: np.ndarray) -> "BlockSums":
        """From a matrix whose last row and column are those of the unplaced nodes."""
        return cls(sums[:-1, :-1], sums[:-1].sum(1), sums[:, :-1].sum(0), float(sums.sum()))

    @property
    def modularity(self) -> float:
        """Newman's, or Leicht and Newman's if directed. Both sides must have the same clusters."""
        return float(
            np.trace(self.weights) / self.total - self.sent @ self.received / self.total**2
        )

    @property
    def conductances(self) -> np.ndarray:
        """The weight that leaves each cluster, over its volume or the rest's, whichever is less."""
        volumes = self.sent + self.received
        smaller = np.minimum(volumes, 2 * self.total - volumes)
        cuts = np.maximum(volumes - 2 * self.weights.diagonal(), 0)
        return np.divide(cuts, smaller, out=np.zeros(len(cuts)), where=smaller > 0)

    def matched(self) -> "BlockSums":
        """The same sums, with each cluster of columns put beside the rows that favour it."""
        from scipy.optimize import linear_sum_assignment

        excess = self.weights - np.outer(self.sent, self.received) / self.total
        order = linear_sum_assignment(excess, maximize=True)[1]
        return BlockSums(self.weights[:, order], self.sent, self.received[order], self.total)


def block_sums(graph: Graph, row_labels: np.ndarray, column_labels: np.ndarray) -> BlockSums:
    """Sum the adjacency matrix by a few clusters. Labels of -1 are in no cluster."""
    sums = block_weights(graph, row_labels + 1, column_labels + 1).toarray()
    return BlockSums.of(np.roll(sums, -1, axis=(0, 1)))


def block_weights(graph: Graph | Stack, row_labels: np.ndarray, column_labels: np.ndarray) -> Any:
    """YᵀAZ as a SciPy matrix, in one light pass."""
    job = current_job()
    shape = int(row_labels.max()) + 1, int(column_labels.max()) + 1
    rows = Tall.of(np.ascontiguousarray(row_labels, np.int32), graph.row_cuts)
    columns = np.ascontiguousarray(column_labels, np.int32)
    if isinstance(graph, Graph) and factored(graph.adjacency):
        level, columns = Level.of(graph).by_label(columns)
        edges = level.slabs()
    else:
        job.progress.count_pass()
        edges = slabs(graph.adjacency, graph.row_cuts)
    return edges.sum(_sum_slab, rows, job.broadcast(columns), shape)


def _sum_slab(slab: Slab, rows: np.ndarray, columns: Vector, shape: tuple[int, int]) -> Any:
    return in_double(all_rows(*cluster_sums(slab, columns, shape[1], rows), shape[0]))
