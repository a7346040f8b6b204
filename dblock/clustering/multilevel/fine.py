"""Fine clusters: a few hundred, of about one volume, and what their coarse graph shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import eigh

from dblock.clustering.block_model import BlockModel, merged
from dblock.clustering.components import Components
from dblock.clustering.multilevel.coarse import cluster_weights, coarsened
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import Pyramid, coarsen
from dblock.clustering.multilevel.sums import node_sums
from dblock.clustering.multilevel.tree import affinity_linkage, cut_leaves
from dblock.graph.csr import Slab
from dblock.graph.projection import Projection
from dblock.resume.iteration import stage
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.tall.array import Tall

LEAST_COUNT = 512
PER_CLUSTER = 4
PER_CLUSTER_IN_CONSENSUS, MOST_IN_CONSENSUS = 24, 2400
# What the sweep, the tree and the result hold for each fine cluster, and for each link between two.
CLUSTER_BYTES, LINK_BYTES = 1000, 100
COARSE_VECTORS = 16  # columns of the embedding
MOST_DENSE = 768  # nodes of a coarse graph whose eigenvectors are found densely


@dataclass(frozen=True)
class CoarseSpectrum:
    """The regularized Laplacian's eigenpairs, among vectors that are constant on each cluster.

    Each value is a lower bound of the graph's own.
    """

    values: np.ndarray
    vectors: np.ndarray
    """A row a fine cluster. A node's row is that of its cluster, times √(degree + τ)."""


@dataclass(frozen=True, eq=False)
class FineClusters:
    pyramid: Pyramid
    labels: np.ndarray
    """-1 for a node with no edges, or in a small component."""

    @classmethod
    @stage("fine")
    def of(
        cls,
        level: Level,
        components: Components,
        k: int,
        rng: np.random.Generator,
        within: np.ndarray | None = None,
    ) -> Self:
        """Several for each of k clusters, in the large components, and each ``within`` a label."""
        job, count = current_job(), max(LEAST_COUNT, PER_CLUSTER * k)
        if is_continuum(level):
            count = max(count, min(PER_CLUSTER_IN_CONSENSUS * k, MOST_IN_CONSENSUS))
        job.progress.phase("Coarsening")
        job.hold(CLUSTER_BYTES * (listed := components.n_large + len(components.small)))
        if components.n_large > count:  # They are fine clusters already.
            labels = np.where(components.in_large, components.of_node, np.int32(-1))
            pyramid = Pyramid((level, coarsened(level, labels)), (labels,), 0.0)
        else:
            pyramid = coarsen(level, components.in_large, count, k, rng, within)
        top = pyramid.levels[-1]
        job.hold(CLUSTER_BYTES * max(len(top), listed) + LINK_BYTES * top.n_entries)
        return cls(pyramid, pyramid.spread())

    def __len__(self) -> int:
        return len(self.pyramid.levels[-1])

    @property
    def level(self) -> Level:
        return self.pyramid.levels[0]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels + 1)[1:]

    @cached_property
    def weights(self) -> Any:
        top = self.pyramid.levels[-1]
        return cluster_weights(top, np.arange(len(top), dtype=np.int32))

    @cached_property
    def graph(self) -> Slab:
        """The same weights, as the kernels take them."""
        weights = self.weights
        places = weights.indptr.astype(np.int64), weights.indices.astype(np.int32)
        return Slab(0, *places, weights.data.astype(np.float32))

    @cached_property
    def model(self) -> BlockModel:
        return BlockModel(self.weights / (2 * self.level.noise), self.sizes)

    @cached_property
    def linkage(self) -> np.ndarray:
        return affinity_linkage(self.weights)

    def spectrum(self, tau: float, count: int) -> CoarseSpectrum:
        """Up to ``count`` eigenpairs. Of very many clusters, the tree first merges some."""
        n = len(self.sizes)
        most = max(MOST_DENSE, 2 * count)
        groups = cut_leaves(self.linkage, most) if n > most else np.arange(n)
        weights = (merged(self.weights, groups) if n > most else self.weights).toarray()
        scale = (weights.sum(axis=1) + tau * np.bincount(groups, self.sizes)) ** -0.5
        last = max(len(scale) - count, 0), len(scale) - 1
        values, vectors = eigh(np.float32(weights * np.outer(scale, scale)), subset_by_index=last)
        vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), range(len(values))])
        rows = np.asarray(vectors[:, ::-1] * scale[:, None], np.float32)
        return CoarseSpectrum(values[::-1], rows[groups])

    def start(self, spectrum: CoarseSpectrum, tau: float) -> Tall:
        """The coarse vectors with a row a node, from which a solver can start."""
        cuts, roots = self.level.cuts, np.sqrt(self.level.degrees + tau, dtype=np.float32)
        vectors = current_job().broadcast(spectrum.vectors)
        rows = Tall.of(self.labels, cuts).each(_rows, vectors, Tall.of(roots, cuts))
        return Tall.of_blocks(rows, cuts, spectrum.vectors.shape[1:], np.float32)

    def embedding(self, spectrum: CoarseSpectrum) -> Tall:
        """For each node, the mean of the coarse vectors over its neighbours."""
        level, width = self.level, spectrum.vectors.shape[1]
        level.reserve(tall=4 * width * len(level))
        level, labels = level.by_label(self.labels)
        inputs = map(current_job().broadcast, (labels, spectrum.vectors))
        return Tall.of_blocks(
            level.slabs().each(_mean_rows, *inputs), level.cuts, (width,), np.float32
        )


def is_continuum(level: Level) -> bool:
    """Whether the nodes are a tractogram's voxels, whose bundles blend into each other."""
    return isinstance(level.graph.adjacency, Projection)


def _mean_rows(slab: Slab, labels: Vector, vectors: Vector) -> np.ndarray:
    sums = node_sums(slab, labels, len(vectors))
    means = sums @ np.asarray(vectors)
    means /= np.maximum(sums @ np.ones(len(vectors), np.float32), 1e-37)[:, None]
    return means


def _rows(labels: np.ndarray, vectors: Vector, roots: np.ndarray) -> np.ndarray:
    return np.asarray(vectors)[labels] * (roots * (labels >= 0))[:, None]
