"""Sparse subspace clustering: write each node as a sum of K others, and cluster those links."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dblock.clustering.components import in_support
from dblock.clustering.kmeans import kmeans
from dblock.clustering.refinement import Partition
from dblock.errors import InputError
from dblock.graph.build.entries import Entries
from dblock.graph.build.sorting import Rules
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph, build_graph
from dblock.graph.nodes import numbered_nodes
from dblock.linalg.eigen.spectra import eigenpairs, singular_triplets, warn_if_crowded
from dblock.linalg.laplacians import inverse_roots, regularized_laplacian
from dblock.linalg.product.adjacency import Adjacency
from dblock.linalg.stopping import Stopping
from dblock.methods.pabm.equal_columns import DistinctColumns
from dblock.methods.pabm.omp import regress_on_each_other, regress_on_sample
from dblock.resume.iteration import stage
from dblock.runtime.job import current_job
from dblock.storage import files
from dblock.storage.arrays import ZarrArray
from dblock.tall.array import Tall, unit_rows, write_blocks

# The last of the K² vectors mostly lie at the edge of the noise, where they converge slowly and
# to no purpose.
EMBEDDING_TOLERANCE = 0.03
SAMPLE_ROWS = 2000
SAMPLE_ROWS_PER_CLUSTER = 100
RIDGE = 10.0  # Without one, the later atoms fit the embedding's noise, and come from any cluster.
# With only 2 or 3, a row links to its nearest neighbours along a line, and the chain falls apart.
LEAST_ATOMS = 10


@dataclass(frozen=True)
class Subspaces:
    labels: np.ndarray
    confidence: np.ndarray
    vectors: Tall
    """The leading vectors of the links, a row a node."""
    spectrum: np.ndarray
    links: Graph | None = None
    """Held so that a cluster can recompute the vectors from its store."""


@dataclass(frozen=True)
class SubspaceClustering:
    """The two forms, for an undirected graph."""

    graph: Graph
    rng: np.random.Generator
    stop: Stopping

    def of_columns(self, k: int, columns: DistinctColumns) -> Subspaces:
        """The paper's form: equation 32 on the unit columns of A, then equation 33."""
        graph, distinct = self.graph, columns.distinct
        if distinct.sum() <= k:
            return _as_given(graph, np.where(columns.norms > 0, columns.originals, -1))
        scales = np.divide(
            1, columns.norms, out=np.zeros(len(distinct), np.float32), where=distinct
        )
        weights = regress_on_each_other(graph.adjacency, graph.row_cuts, scales, k)
        similarity = _links(weights)

        components = similarity.components()
        kept = _outside_fragments(components, similarity.out_degrees, k)
        scale = kept * inverse_roots(similarity.out_degrees, 0)
        laplacian = Adjacency.of(similarity).scaled(scale, scale)
        pairs = eigenpairs(laplacian, k, self.rng, self.stop)
        placed = in_support(pairs.vectors, components, scale)
        clusters = kmeans(unit_rows(pairs.vectors), k, self.rng, placed)

        labels = number_by_size(clusters.labels[columns.originals])
        confidence = clusters.confidence[columns.originals]
        return Subspaces(labels, confidence, pairs.vectors, pairs.spectrum, similarity)

    def of_embedding(self, k: int) -> Subspaces:
        """The form that is linear in n: rows of an embedding, on a sample of those rows."""
        rows, placed = self._embedding(min(k * k, self.graph.n_nodes))
        size = min(max(SAMPLE_ROWS, SAMPLE_ROWS_PER_CLUSTER * k), int(placed.sum()))
        if size <= k:
            return _as_given(self.graph, np.where(placed, np.arange(len(placed)), -1))
        sample = np.sort(self.rng.choice(np.flatnonzero(placed), size, replace=False))
        links = _links(regress_on_sample(rows, sample, max(k, LEAST_ATOMS), RIDGE), size)
        del rows

        components = links.components()[: len(placed)]
        kept = _outside_fragments(components, links.out_degrees, k)
        shares = Adjacency.of(links).scaled(kept, inverse_roots(links.in_degrees, 0))
        triplets = singular_triplets(shares, k, self.rng, self.stop)
        placed = in_support(triplets.left, components, kept)
        clusters = kmeans(unit_rows(triplets.left), k, self.rng, placed)
        return Subspaces(
            clusters.labels, clusters.confidence, triplets.left, triplets.spectrum, links
        )

    def as_one(self) -> Subspaces:
        """K = 1 needs no regression."""
        return _as_given(self.graph, np.where(self.graph.out_degrees > 0, 0, -1))

    @stage("embedding")
    def _embedding(self, rank: int) -> tuple[Tall, np.ndarray]:
        """The unit rows of V|Λ|^½, and which of them mean anything. The others are zero."""
        graph, laplacian = self.graph, regularized_laplacian(self.graph)
        stop = self.stop.by_default(EMBEDDING_TOLERANCE).halved()
        # Only |Λ| matters, and in L² the eigenvectors of λ and −λ need not be told apart.
        square = laplacian @ laplacian
        pairs = eigenpairs(square, rank, self.rng, stop, squared=True)
        warn_if_crowded(pairs.spectrum, square, stop)
        placed = in_support(pairs.vectors, graph.components(), graph.out_degrees)
        rows = unit_rows(pairs.vectors * np.abs(pairs.values).astype(np.float32) ** 0.25)
        return (rows * Tall.of(placed[:, None], rows.cuts)).keep(), placed


def _links(weights: Tall, sample_size: int | None = None) -> Graph:
    """|W| + |Wᵀ|, or for a sample the bipartite |W| with rows that sum to 1, in scratch."""
    bipartite, shape = sample_size is not None, (len(weights), sample_size or len(weights))
    if not weights.sum(_count_links):
        raise InputError(
            "No two distinct nodes have a neighbour in common, so no node can be written as a sum "
            "of others. Use --method regularized (RegularizedSpectral)."
        )
    folder = current_job().scratch.new("weights")
    blocks = zip(write_blocks(weights, folder), weights.cuts, strict=False)
    parts: list[Callable] = [partial(_entries, *block, bipartite) for block in blocks]
    nodes, rules = numbered_nodes(shape, bipartite), Rules(mirror=not bipartite)
    links = build_graph(parts, shape, nodes, bipartite=bipartite, rules=rules)
    files.remove(folder)
    return links


def _count_links(block: np.ndarray) -> int:
    return int(np.count_nonzero(np.hsplit(block, 2)[1]))


def _entries(block: ZarrArray, first_row: int, as_shares: bool) -> Iterator[Entries]:
    atoms, weights = np.hsplit(block[:], 2)
    rows, steps = np.nonzero(weights)
    sizes = np.abs(weights)
    entries = Entries(first_row + rows, atoms[rows, steps].astype(np.int32), sizes[rows, steps])
    yield replace(entries, weights=entries.weights / sizes.sum(1)[rows]) if as_shares else entries


def _outside_fragments(components: np.ndarray, degrees: np.ndarray, k: int) -> np.ndarray:
    """Each component of the links has a leading vector to itself, however small it is."""
    sizes = np.bincount(components, degrees > 0)
    least = min(sizes.sum() / k / 20, sizes.max() / 2)  # of a cluster, or of the largest
    return (degrees > 0) & (sizes >= least)[components]


def _as_given(graph: Graph, groups: np.ndarray) -> Subspaces:
    """The answer when there is no choice to make. Its vectors mark the clusters."""
    labels = number_by_size(groups)
    k = int(labels.max()) + 1
    vectors = Partition(labels, k).indicators(graph.row_cuts)
    return Subspaces(labels, (labels >= 0).astype(np.float32), vectors, np.ones(k))
