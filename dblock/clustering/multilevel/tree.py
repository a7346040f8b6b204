"""A tree over clusters, and its cuts.

Two clusters merge by their weight over the product of their volumes (Bonald et al. 2018). Alone,
that leaves small stray clusters for last. So dblock multiplies it by √(1/v + 1/v′), for the two
volumes, which merges those sooner.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.clustering.block_model import merged
from dblock.clustering.multilevel.moves import compacted, inherited
from dblock.clustering.multilevel.sums import heaviest
from dblock.graph.components import number_by_size, size_ranks

NOTABLE_LEVELS = 3


@dataclass(frozen=True)
class Tree:
    finest: np.ndarray
    """Each node's leaf, or -1."""
    linkage: np.ndarray
    """As `scipy.cluster.hierarchy.linkage` gives it."""

    def cut(self, k: int) -> np.ndarray:
        """The nodes' labels when k clusters are left, from 0 by falling size."""
        return number_by_size(inherited(cut_leaves(self.linkage, k), self.finest))

    def by_size(self) -> "Tree":
        """The same tree, with its leaves numbered by falling size."""
        ranks, linkage = size_ranks(self.finest), self.linkage.copy()
        children = linkage[:, :2]
        leaves = children < len(ranks) - 1
        children[leaves] = ranks[children[leaves].astype(int)]
        return Tree(ranks[self.finest], linkage)

    def notable_levels(self, chosen: int) -> list[int]:
        """Some other numbers of clusters that last long, each at least twice or half the rest."""
        ks = np.arange(len(self.linkage), 1, -1)
        lifetimes = np.diff(np.log(self.linkage[:, 2])) * np.sqrt(ks)
        lifetimes[ks > len(ks) / 2] = 0  # Near the leaves, the tree shows only how they were cut.
        levels, least = [chosen], 0.0
        while len(levels) <= NOTABLE_LEVELS:
            lifetimes[(ks < 2 * levels[-1]) & (2 * ks > levels[-1])] = 0
            if not (lifetimes > least).any():
                break
            least = max(least, lifetimes.max() / 3)
            levels.append(int(ks[lifetimes.argmax()]))
        return sorted(levels[1:])


def cut_leaves(linkage: np.ndarray, k: int) -> np.ndarray:
    """The label of each leaf when k clusters are left."""
    n = len(linkage) + 1
    parents = np.arange(2 * n - k)
    parents[linkage[: n - k, :2].astype(int)] = np.arange(n, 2 * n - k)[:, None]
    while not np.array_equal(higher := parents[parents], parents):
        parents = higher
    return compacted(parents[:n])


def cluster_totals(values: np.ndarray, linkage: np.ndarray) -> np.ndarray:
    """A value for each leaf, followed by its sum over the cluster that each merge makes."""
    from dblock.clustering.multilevel.tree_kernel import sums_below

    return sums_below(np.float64(values), linkage)


def merge_weights(weights: Any, linkage: np.ndarray) -> np.ndarray:
    """The weight between the two clusters of each merge."""
    from dblock.clustering.multilevel.tree_kernel import first_common

    entries, n = weights.tocoo(), len(linkage) + 1
    meeting = first_common(linkage, entries.row.astype(int), entries.col.astype(int))
    return np.bincount(meeting, entries.data, 2 * n - 1)[n:] / 2


def affinity_linkage(weights: Any, groups: np.ndarray | None = None) -> np.ndarray:
    """The tree over a coarse graph's nodes. Each of the ``groups`` is whole before any two merge.

    Only linked clusters merge while there are any, so a cut of connected leaves is connected.
    """
    from dblock.clustering.multilevel.tree_kernel import as_linkage

    if groups is None:
        merges = _merges(weights, np.zeros(weights.shape[0], int))
    else:
        between = _merges(merged(weights, groups), np.zeros(groups.max() + 1, int))
        between[:, :2] = np.unique(groups, return_index=True)[1][between[:, :2].astype(int)]
        merges = np.vstack([_merges(weights, groups), between])
    linkage = as_linkage(merges[:, :2].astype(int))
    # Heights rise strictly, so that SciPy's cuts by height are the same as cuts by order.
    rising = 1 + 1e-9 * np.arange(len(merges))
    linkage[:, 2] = np.maximum.accumulate(1 / merges[:, 2]) * rising
    return linkage


def _merges(weights: Any, groups: np.ndarray) -> np.ndarray:
    """The merges within groups, the closest first."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    entries = weights.tocoo()
    rows, columns, total = entries.row, entries.col, weights.sum()
    volumes = np.maximum(weights.sum(axis=1) / total, 1e-15)
    inner = groups[rows] == groups[columns]
    arrays = entries.data[inner] / total, (rows[inner], columns[inner])
    # A group's separate pieces are chained by edges of no weight, in the order of their volumes.
    pieces = connected_components(csr_array(arrays, shape=weights.shape), directed=False)[1]
    heads = heaviest(pieces, volumes)
    heads = heads[np.lexsort((np.bincount(pieces, volumes), groups[heads]))]
    chained = np.array([heads[:-1], heads[1:]])[:, groups[heads[:-1]] == groups[heads[1:]]]
    ends = np.hstack([arrays[1], chained, chained[::-1]])
    links = csr_array((np.append(arrays[0], np.zeros(chained.size)), ends), shape=weights.shape)
    return _agglomerated(links, volumes, favours_small=True)


def average_merges(similarities: Any) -> np.ndarray:
    """Average linkage, in which an absent pair counts as 0, and the most similar merge is first.

    A row has a member of each of two clusters, and their mean similarity.
    """
    return _agglomerated(similarities, np.ones(similarities.shape[0]), favours_small=False)


def _agglomerated(links: Any, volumes: np.ndarray, *, favours_small: bool) -> np.ndarray:
    from dblock.clustering.multilevel.tree_kernel import agglomerate

    arrays = links.indptr.astype(int), links.indices.astype(int), links.data.astype(float)
    merges = agglomerate(*arrays, volumes, favours_small)
    return merges[np.argsort(-merges[:, 2], kind="stable")]
