"""How likely a node is to keep its community under another seed.

A posterior probability is near 1 for most nodes of a real graph, and yet whole groups of them
change sides with the seed. So the tree's leaves are clustered again, many times, with noise on the
weights between them. That reads no edges. Each node's own edges then say how firmly it is held.
"""

from functools import partial
from typing import Any

import numpy as np

from dblock.clustering.multilevel.coarse import cluster_weights, merged
from dblock.clustering.multilevel.level import Level, readonly
from dblock.clustering.multilevel.moves import compacted
from dblock.clustering.multilevel.overlap import Overlap
from dblock.clustering.multilevel.sums import node_sums, of_clusters
from dblock.clustering.multilevel.tree import cut_leaves
from dblock.graph.csr import Slab
from dblock.runtime.broadcast import Vector

# These were chosen on the graphs that benchmarks/trust.py marks as used for tuning.
TREE_NOISE, MOVES_NOISE = 0.6, 1.1  # the deviation of the logarithm of a weight
HALF_LEAD = 0.5  # A lead of this many deviations halves the confidence.
LEAST_LEAD = 0.05  # so that nodes without a lead are still ranked by their leaves
LEAST_ROUNDS, MOST_ROUNDS, ROUND_ENTRIES = 3, 12, 2**20
SWEEPS = 3


def community_confidence(
    level: Level,
    labels: np.ndarray,
    posterior_lead: np.ndarray,
    leaves: np.ndarray | None = None,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """From 0 to 1. ``leaves`` are finer clusters that nest in ``labels``, if there are any."""
    k = int(labels.max()) + 1
    if k < 2:
        return posterior_lead
    if leaves is None or rng is None:
        leaves, homes, steadiness = labels, np.arange(k), np.ones(k)
    else:
        homes, sizes = of_clusters(leaves, labels), np.bincount(leaves + 1)[1:]
        steadiness = _steadiness(cluster_weights(level, leaves), homes, sizes, rng)
    held = level.map(partial(_held, level.unit), leaves, homes, steadiness)
    return np.concatenate(held) * (1 + posterior_lead) / 2


def _steadiness(
    weights: Any, homes: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each leaf, how well its cluster comes back around it when the weights are noisy."""
    from scipy import sparse

    n, k = len(homes), int(homes.max()) + 1
    # A path of negligible weight joins the components, so that every tree is whole.
    path = sparse.diags_array(np.ones((2, n - 1)), offsets=(-1, 1)) * 1e-12
    weights = (weights / weights.sum() + path).tocsr()
    ends = np.sort(weights.tocoo().coords, axis=0).astype(np.int64)
    pairs = np.unique(ends[0] * n + ends[1], return_inverse=True)[1]

    rounds = np.clip(ROUND_ENTRIES // weights.nnz, LEAST_ROUNDS, MOST_ROUNDS)
    scores, noisy = np.zeros(n), weights.copy()
    for noise, cluster in [(TREE_NOISE, _by_tree), (MOVES_NOISE, _by_moves)] * rounds:
        noisy.data = weights.data * rng.lognormal(0, noise, pairs.max() + 1)[pairs]
        found = cluster(noisy, k, rng)
        overlap = Overlap.of(homes, found, sizes)
        scores += overlap.matches(k)[homes] == found
        scores += overlap.jaccard[overlap.places(homes, found)]
    return scores / (4 * rounds)


def _by_tree(weights: Any, k: int, _: np.random.Generator) -> np.ndarray:
    from dblock.clustering.multilevel.tree_kernel import agglomerate, as_linkage

    places, shares = (weights.indptr.astype(int), weights.indices.astype(int)), weights.data
    merges = agglomerate(*places, shares / shares.sum(), weights.sum(axis=1) / shares.sum())
    return cut_leaves(
        as_linkage(merges[np.argsort(-merges[:, 2], kind="stable"), :2].astype(int)), k
    )


def _by_moves(weights: Any, _: int, rng: np.random.Generator) -> np.ndarray:
    """Two levels of moves that raise modularity, and a sweep on the way back."""
    labels = _swept(weights, np.arange(weights.shape[0]), SWEEPS, rng)
    groups = _swept(merged(weights, labels), np.arange(labels.max() + 1), SWEEPS, rng)
    return _swept(weights, groups[labels], 1, rng)


def _swept(weights: Any, labels: np.ndarray, sweeps: int, rng: np.random.Generator) -> np.ndarray:
    from dblock.clustering.multilevel.kernels import move_nodes

    labels, degrees = labels.astype(np.int32), weights.sum(axis=1)
    places = weights.indptr.astype(np.int64), weights.indices.astype(np.int32)
    arrays = *places, weights.data.astype(np.float32)
    for _ in range(sweeps):
        nodes = readonly(rng.permutation(len(labels)), degrees, np.bincount(labels, degrees))
        move_nodes(*readonly(*arrays), 0, *nodes, labels, float(degrees.sum()), np.inf)
    return compacted(labels)


def _held(unit: float, slab: Slab, leaves: Vector, homes: Vector, steadiness: Vector) -> np.ndarray:
    """The steadiness of a node's leaf and of its fellows', times the lead of its edges.

    The lead is that of its own cluster over the next, in deviations of a Poisson count.
    """
    from scipy.sparse import csr_array

    homes, steadiness = homes[:], steadiness[:]
    own_leaves, sums = leaves[slab.span], node_sums(slab, leaves, len(homes))
    rows = np.repeat(np.arange(slab.n_rows, dtype=np.int32), np.diff(sums.indptr))
    clusters, weights = homes[sums.indices], sums.data / np.float32(unit)
    inside = weights * (clusters == homes[own_leaves][rows])
    own = np.bincount(rows, inside, slab.n_rows) + 1e-9
    fellows = np.bincount(rows, inside * steadiness[sums.indices], slab.n_rows) / own
    del rows
    others = csr_array((weights - inside, clusters, sums.indptr), (slab.n_rows, len(homes)))
    others.sum_duplicates()
    rival = others.max(axis=1).toarray().ravel()
    lead = np.maximum(own - rival, 0) / np.sqrt(own + rival) + LEAST_LEAD
    held = (steadiness[own_leaves] + fellows) / 2 * lead / (lead + HALF_LEAD)
    return np.where(own_leaves < 0, 0, held).astype(np.float32)
