"""The estimate of P under the popularity-adjusted block model: rank one in every block.

Column l of an n × K array holds, on the rows of cluster k, the leading left singular vector of
block (k, l). Block (l, k) is its transpose, so the right vectors are in the same array, and one
power iteration finds all K² of them. Equations are those of Noroozi, Rimal and Pensky.
"""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dblock.clustering.equal_columns import squared_norms
from dblock.clustering.refinement import Partition
from dblock.errors import ConvergenceWarning
from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.linalg.iteration import iterate
from dblock.linalg.operators import Operator
from dblock.linalg.product import Adjacency
from dblock.linalg.spectra import clustering_tolerance
from dblock.linalg.subspace import reserve_blocks
from dblock.linalg.tall import Tall
from dblock.runtime.job import current_job

WIDEST = 256  # A product has K columns for each cluster, so many clusters take several.
SHIFT = 0.1  # as a share of σ. Without one, a bipartite block's vector swings between its sides.


@dataclass(frozen=True)
class Popularities:
    values: Tall
    """Λ, so that P̂ᵢⱼ = Λ[i, zⱼ] · Λ[j, zᵢ]. The row of an unplaced node is zero."""
    explained: float
    """‖P̂‖², which is ‖A‖² − ‖P̂ − A‖²."""


def fit_popularities(
    graph: Graph, labels: np.ndarray, tol: float | None, max_passes: int
) -> Popularities:
    """Equation 10, for an undirected graph: each block's best approximation of rank one."""
    adjacency, partition = Adjacency.of(graph), Partition(labels, int(labels.max()) + 1)
    k, own = partition.k, partition.tall(graph.row_cuts)
    reserve_blocks(adjacency, k * min(k, max(WIDEST // k, 1)), live=3)
    current_job().progress.phase("Estimating P")
    # The error of σ² is the square of the vectors'.
    settled = (tol or clustering_tolerance(adjacency)) ** 2
    start = _Power(own.map(_ones, k), np.zeros((k, k)))
    found = iterate(start, partial(_step, adjacency, partition, settled, max_passes))
    if found.gain > settled:
        current_job().record_solve(math.sqrt(found.gain), converged=False)
        warnings.warn(
            f"The estimate of P has not converged after {found.steps} steps. "
            "Raise max_passes or tol.",
            ConvergenceWarning,
            stacklevel=2,
        )
    sums = partition.sum_rows(found.vectors)
    factors = np.sqrt(found.sigma * _ratio(sums.T, sums))  # so that equation 6 holds
    return Popularities(found.vectors.map(_scaled, own, factors), float((found.sigma**2).sum()))


def squared_norm(graph: Graph) -> float:
    """‖A‖²."""
    if not graph.weighted:
        return float(graph.adjacency.n_entries)
    return sum(graph.adjacency.map(_squared_norm, graph.row_cuts))


def popularity_in(popularities: Any, nodes: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """``popularities[nodes, clusters]``, of an array in memory or in Zarr."""
    if isinstance(popularities, np.ndarray):
        return popularities[nodes, clusters]
    found, chunks = np.empty(nodes.shape, popularities.dtype), nodes // popularities.chunk_rows
    for chunk in np.unique(chunks):
        rows, here = popularities.rows_of(int(chunk)), chunks == chunk
        found[here] = popularities[rows][nodes[here] - rows.start, clusters[here]]
    return found


@dataclass(frozen=True)
class _Power:
    vectors: Tall
    sigma: np.ndarray
    """Each block's singular value. When done, it is uᵀAv of the unit ``vectors`` exactly."""
    gain: float = math.inf
    steps: int = 0
    done: bool = False


def _step(
    adjacency: Operator, partition: Partition, settled: float, most_steps: int, state: _Power
) -> _Power:
    own = partition.tall(adjacency.row_cuts)
    lengths = np.sqrt(partition.sum_rows(state.vectors.map(np.square)))
    vectors = state.vectors.map(_scaled, own, _ratio(np.ones_like(lengths), lengths))
    image = _block_products(adjacency, vectors, own, partition.k)
    sigma = partition.sum_rows(vectors * image)
    sigma = (sigma + sigma.T) / 2
    explained = float((sigma**2).sum())
    gain = abs(1 - float((state.sigma**2).sum()) / explained) if explained else 0.0
    current_job().progress.advance(math.log(max(gain, settled)) / math.log(settled))
    if gain <= settled or state.steps + 1 >= most_steps:
        return _Power(vectors.keep(), sigma, gain, state.steps + 1, done=True)
    following = image.map(_scaled, own, _ratio(np.ones_like(sigma), sigma)).map(_shift, vectors)
    return _Power(following.keep(), sigma, gain, state.steps + 1)


def _block_products(adjacency: Operator, vectors: Tall, own: Tall, k: int) -> Tall:
    """Entry (i, l) is the sum of Aᵢⱼ · vectors[j, zᵢ] over the nodes j of cluster l."""
    size = max(WIDEST // k, 1)
    groups = [np.arange(first, min(first + size, k)) for first in range(0, k, size)]
    first, *others = (
        (adjacency @ vectors.map(_spread, own, group)).map(_pick, own, k).keep() for group in groups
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


def _squared_norm(slab: Slab) -> float:
    return float(squared_norms(slab).sum())
