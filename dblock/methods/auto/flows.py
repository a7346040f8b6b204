"""The default's last candidate: clusters that differ in the direction of their edges."""

from collections.abc import Iterator

import numpy as np

from dblock.clustering.block_model import BlockModel, merged, one_way
from dblock.clustering.choose_k.noise import eigen_strengths, undirected_noise, wavering
from dblock.clustering.choose_k.rank import PASSES, SIGNAL, singular_rank
from dblock.clustering.kmeans import kmeans
from dblock.clustering.multilevel.tree import cut_leaves
from dblock.clustering.refinement import PoissonRule, refine
from dblock.linalg.eigen.spectra import eigenpairs
from dblock.linalg.product.adjacency import Adjacency
from dblock.methods.hermitian import HermitianMLE
from dblock.methods.routing.candidates import Candidate, Search
from dblock.resume.iteration import stage
from dblock.tall.array import unit_rows


def flows(search: Search) -> Iterator[Candidate]:
    """One, if the net flow stands above the noise."""
    if not search.has_direction or not _has_flow(search):
        return
    k = search.k or _count_layers(search)
    # Counted layers were told apart by direction, so the other starts have nothing to add.
    start = "net-flow" if k > 2 and not search.k else None
    reason = "the structure lies in the edges' direction"
    yield search.fitted(HermitianMLE, reason, n_clusters=k, start=start)


@stage("net-flow")
def _has_flow(search: Search) -> bool:
    graph, scale = (
        search.laplacian.graph,
        search.laplacian.scale * search.communities.components.in_large,
    )
    adjacency, noise = Adjacency.of(graph), undirected_noise(graph, scale, sign=-1)
    net = 1j * (adjacency - adjacency.H).scaled(scale, scale)
    pairs = eigenpairs(net, 1, search.rng, search.laplacian.stop.limited_to(PASSES))
    edge = SIGNAL + wavering(graph.n_nodes)
    return bool(eigen_strengths(noise, pairs.spectrum, pairs.block)[0] > edge)


@stage("layers")
def _count_layers(search: Search) -> int:
    """Take too many layers, and merge the like. The rank misses the last, which sends nothing."""
    from scipy.cluster.hierarchy import linkage

    laplacian, placed = search.laplacian, search.communities.components.in_large
    triplets, rank = singular_rank(
        laplacian.graph, None, search.rng, laplacian.stop.limited_to(PASSES)
    )
    points = unit_rows(triplets.left.beside(triplets.right)).keep()
    labels = kmeans(
        points, min(2 * rank.k + 2, placed.sum()), search.rng, placed, rough=True
    ).labels
    labels = refine(labels, PoissonRule.of(laplacian.graph), search.rng).labels
    arcs, sizes = search.arcs(labels), np.bincount(labels + 1)[1:]
    profiles = np.hstack([arcs.toarray(), arcs.T.toarray()])
    tree = linkage(np.sqrt(profiles / profiles.sum(axis=1, keepdims=True)), "average")

    def score(k: int) -> float:
        between = merged(arcs, groups := cut_leaves(tree, k))
        return BlockModel((between + between.T) / 2, np.bincount(groups, sizes)).score + one_way(
            between
        )

    return max(range(2, len(sizes) + 1), key=score)
