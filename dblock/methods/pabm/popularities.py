"""The estimate of P under the popularity-adjusted block model: rank one in every block.

Column l of an n × K array holds, on the rows of cluster k, the leading left singular vector of
block (k, l). Block (l, k) is its transpose, so the right vectors are in the same array, and one
power iteration finds all K² of them. Equations are those of Noroozi, Rimal and Pensky.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dblock.clustering.refinement import Partition
from dblock.graph.graph import Graph
from dblock.linalg.eigen.spectra import clustering_tolerance
from dblock.linalg.operators import Operator
from dblock.linalg.product.adjacency import Adjacency
from dblock.linalg.product.budget import reserve_blocks
from dblock.linalg.stopping import Stopping, conclude, show_residual
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job
from dblock.tall.array import Tall

WIDEST = 256  # A product has K columns for each cluster, so many clusters take several.
SHIFT = 0.1  # as a share of σ. Without one, a bipartite block's vector swings between its sides.


@dataclass(frozen=True)
class Popularities:
    values: Tall
    """Λ, so that P̂ᵢⱼ = Λ[i, zⱼ] · Λ[j, zᵢ]. The row of an unplaced node is zero."""
    explained: float
    """‖P̂‖², which is ‖A‖² − ‖P̂ − A‖²."""


def fit_popularities(graph: Graph, labels: np.ndarray, stop: Stopping) -> Popularities:
    """Equation 10, for an undirected graph: each block's best approximation of rank one."""
    adjacency, partition = Adjacency.of(graph), Partition(labels, int(labels.max()) + 1)
    k, row_labels = partition.k, partition.tall(graph.row_cuts)
    reserve_blocks(adjacency, k * min(k, max(WIDEST // k, 1)), live=3)
    current_job().progress.phase("Estimating P")
    tol = stop.tol or clustering_tolerance(adjacency)
    step = partial(_step, adjacency, partition, tol, stop.max_passes)
    state = iterate("popularities", PowerState(row_labels.map(_ones, k), np.zeros((k, k))), step)
    if state.residual > tol:  # The residual that a result reports stays the eigensolver's.
        conclude("The estimate of P", state.residual, tol, state.steps)
    sums = partition.sum_rows(state.vectors)
    factors = np.sqrt(state.sigma * _ratio(sums.T, sums))  # so that equation 6 holds
    return Popularities(
        state.vectors.map(_scaled, row_labels, factors), float((state.sigma**2).sum())
    )


@dataclass(frozen=True)
class PowerState(LoopState):
    vectors: Tall
    sigma: np.ndarray
    """Each block's singular value. When done, it is uᵀAv of the unit ``vectors`` exactly."""
    gain: float = math.inf
    steps: int = 0

    @property
    def residual(self) -> float:
        """The error of σ² is the square of the vectors'."""
        return math.sqrt(self.gain)


def _step(
    adjacency: Operator, partition: Partition, tol: float, most_steps: int, state: PowerState
) -> PowerState:
    labels = partition.tall(adjacency.row_cuts)
    lengths = np.sqrt(partition.sum_rows(state.vectors.map(np.square)))
    vectors = state.vectors.map(_scaled, labels, _ratio(np.ones_like(lengths), lengths))
    image = _block_products(adjacency, vectors, labels, partition.k)
    sigma = partition.sum_rows(vectors * image)
    sigma = (sigma + sigma.T) / 2
    explained = float((sigma**2).sum())
    gain = abs(1 - float((state.sigma**2).sum()) / explained) if explained else 0.0
    show_residual(math.sqrt(gain), tol)
    if gain <= tol**2 or state.steps + 1 >= most_steps:
        return PowerState(vectors.keep(), sigma, gain, state.steps + 1, done=True)
    following = image.map(_scaled, labels, _ratio(np.ones_like(sigma), sigma)).map(_shift, vectors)
    return PowerState(following.keep(), sigma, gain, state.steps + 1)


def _block_products(adjacency: Operator, vectors: Tall, labels: Tall, k: int) -> Tall:
    """Entry (i, l) is the sum of Aᵢⱼ · vectors[j, zᵢ] over the nodes j of cluster l."""
    size = max(WIDEST // k, 1)
    groups = [np.arange(first, min(first + size, k)) for first in range(0, k, size)]
    first, *others = (
        (adjacency @ vectors.map(_spread, labels, group)).map(_pick, labels, k).keep()
        for group in groups
    )
    return first.beside(*others).keep() if others else first


def _spread(vectors: np.ndarray, labels: np.ndarray, group: np.ndarray) -> np.ndarray:
    """K columns for each cluster of the group, which are zero outside that cluster."""
    spread = (labels[:, None] == group)[:, :, None] * vectors[:, None, :]
    return spread.reshape(len(vectors), len(group) * vectors.shape[1])


def _pick(products: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    by_cluster = products.reshape(len(labels), products.shape[1] // k, k)
    return by_cluster[np.arange(len(labels)), :, labels] * (labels >= 0)[:, None]


def _shift(image: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A node without an edge into a cluster keeps a popularity of exactly 0 there."""
    return np.where(image > 0, image + SHIFT * vectors, 0)


def _ones(labels: np.ndarray, k: int) -> np.ndarray:
    return np.outer(labels >= 0, np.ones(k, np.float32))


def _scaled(vectors: np.ndarray, labels: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return vectors * factors.astype(np.float32)[labels]


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(above.shape), where=below > 0)
