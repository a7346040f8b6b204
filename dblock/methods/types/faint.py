"""Leaves from singular vectors, for types so faint that one node's profile is mostly noise."""

import numpy as np
from scipy import sparse

from dblock.clustering.choose_k.rank import singular_rank
from dblock.clustering.kmeans import fine_kmeans
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted
from dblock.clustering.multilevel.tree import affinity_linkage
from dblock.clustering.profiles.profiles import Profiles
from dblock.clustering.profiles.rows import nearest, unit_length
from dblock.clustering.profiles.table import block_table
from dblock.graph.graph import Graph
from dblock.linalg.eigen.spectra import singular_triplets
from dblock.linalg.laplacians import directed_laplacian
from dblock.linalg.stopping import Stopping
from dblock.methods.types.leaves import Leaves
from dblock.methods.types.likelihood import refined
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.tall.array import Tall, unit_rows

# The vectors are only a start for the moves, so they can be few and rough.
MOST_VECTORS, PASSES = 42, 24
LEAVES_PER_TYPE, MOST_LEAVES = 2, 512
MOST_STEPS, NEIGHBOURS = 10, 10


@stage("faint")
def spectral_leaves(
    graph: Graph, k: int | None, stop: Stopping, rng: np.random.Generator
) -> Leaves:
    note("The degrees tell little of the types, so the singular vectors give the start.")
    level = Level.of(graph)
    if k:
        count = min(k, MOST_VECTORS, *graph.shape)
        triplets = singular_triplets(directed_laplacian(graph), count, rng, stop.limited_to(PASSES))
    else:
        triplets, rank = singular_rank(graph, None, rng, stop.limited_to(PASSES))
    points = (
        triplets.left.beside(triplets.right)
        if not graph.bipartite
        else Tall.stack(triplets.left, triplets.right)
    )
    sides = 2 if graph.bipartite else 1
    # There can be far more types than vectors above the noise, so without K it takes many leaves.
    affordable = min(int(np.sqrt(level.n_entries) / 3), MOST_LEAVES)
    wanted = LEAVES_PER_TYPE * k if k else max(LEAVES_PER_TYPE * rank.k, affordable)
    labels = fine_kmeans(unit_rows(points), wanted, rng, level.degrees > 0)
    if graph.bipartite:  # No leaf has nodes of both sides.
        labels = _by_side(labels, graph.shape[0])
    del triplets, points

    labels = refined(level, labels, MOST_STEPS).labels
    table = block_table(level, labels)
    centres = unit_length(table.sqrt())
    likeness = _likeness(centres, table.sum(axis=1))
    natural = k or (_at_gap(affinity_linkage(likeness), sides * rank.k) if rank.k > 1 else sides)
    return Leaves(Profiles(level, labels), centres, likeness, labels, natural)


def _by_side(labels: np.ndarray, rows: int) -> np.ndarray:
    return compacted(np.where(labels < 0, -1, 2 * labels + (np.arange(len(labels)) >= rows)))


def _likeness(centres: sparse.csr_array, volumes: np.ndarray) -> sparse.csr_array:
    """Weights on which the tree is average linkage by the inverse of the squared distance."""
    n, shares = centres.shape[0], volumes / volumes.sum()
    others, cosines = nearest(centres, centres, NEIGHBOURS + 1)
    rows = np.broadcast_to(np.arange(n)[:, None], others.shape)
    weights = shares[rows] * shares[others] * cosines / (1.001 - cosines) * (others != rows)
    links = sparse.csr_array((weights.ravel(), (rows.ravel(), others.ravel())), (n, n))
    links = links.maximum(links.T)
    sums = links.sum(axis=1)  # Loops make each leaf's volume that of its nodes.
    return (
        links + sparse.diags_array(max((sums / shares).max(), 1) * shares - sums + 1e-12)
    ).tocsr()


def _at_gap(linkage: np.ndarray, rank: int) -> int:
    """The number of types that lasts longest in the tree, of those that the rank allows."""
    ks, lifetimes = np.arange(len(linkage), 1, -1), np.diff(np.log(linkage[:, 2]))
    return int(ks[(lifetimes * (ks >= rank)).argmax()]) if len(ks) else len(linkage) + 1
