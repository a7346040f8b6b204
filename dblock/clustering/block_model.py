"""The one score of a partition: how much a degree-corrected block model explains by it.

Labels explain edges, and must be paid for. The score is the difference, in nats: the integrated
classification likelihood (Biernacki, Celeux and Govaert 2000) over that of a single cluster.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import kl_div, rel_entr, xlogy

# Among all the partitions of a random graph, the best explains no more than its labels cost, by a
# first-moment bound. This margin allows for small graphs.
CHANCE = 1.15


@dataclass(frozen=True, eq=False)
class BlockModel:
    counts: Any
    """The edges from each cluster to each, as a SciPy matrix. Undirected, half go each way."""
    sizes: np.ndarray

    @cached_property
    def edges(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def explained(self) -> float:
        """The log-likelihood that the clusters add, by the better of two models.

        One has a rate for each pair of clusters, and pays for them (Peixoto 2013). The other has
        a rate within each cluster and one between all, so it suits many clusters.
        """
        total, k = self.edges, len(self.sizes)
        rates = k * (k + 1) / 2 - 1
        price = float(
            xlogy(total + rates, total + rates) - xlogy(total, total) - xlogy(rates, rates)
        )
        margins = self.counts.sum(axis=1), self.counts.sum(axis=0)
        return max(information(self.counts) - price, planted(self.counts.diagonal(), *margins))

    @cached_property
    def label_cost(self) -> float:
        return entropy(self.sizes)

    @property
    def score(self) -> float:
        return self.explained - self.label_cost

    @property
    def modularity(self) -> float:
        total = self.counts.sum()
        expected = self.counts.sum(axis=1) @ self.counts.sum(axis=0) / total
        return float((self.counts.trace() - expected) / total)

    @cached_property
    def over_chance(self) -> float:
        """What the clusters explain over what they cost. A random graph's stay under 1.

        It is taken within the components, since anyone can see those.
        """
        from scipy.sparse.csgraph import connected_components

        count, components = connected_components(self.counts, directed=False)
        if count == len(self.sizes):
            return 0.0
        apart = entropy(np.bincount(components, self.counts.sum(axis=1)))
        cost = self.label_cost - entropy(np.bincount(components, self.sizes))
        return max(self.explained - apart, 0) / cost

    @property
    def beats_chance(self) -> bool:
        return self.over_chance > CHANCE

    def merged(self, groups: np.ndarray) -> "BlockModel":
        return BlockModel(merged(self.counts, groups), np.bincount(groups, self.sizes))

    def reduced(self, k: int) -> np.ndarray:
        """Groups of these clusters, by making the merge that scores best until k are left.

        Each has a rate within, and the rate between them is taken as it is now. It holds a number
        for each pair of clusters.
        """
        counts, sizes, total = self.counts.toarray(), self.sizes.astype(float), self.edges
        volumes, inside = counts.sum(axis=1), counts.diagonal().copy()
        between = max(total - inside.sum(), 1) / total

        def worth(inside: Any, volumes: Any, sizes: Any) -> Any:
            return kl_div(inside, between * volumes**2 / total) + xlogy(sizes, sizes)

        def gains_with(a: Any) -> np.ndarray:
            alone = worth(inside, volumes, sizes)
            both = worth(inside + inside[a] + 2 * counts[a], volumes + volumes[a], sizes + sizes[a])
            return np.where(groups == np.arange(len(groups)), both - alone - alone[a], -np.inf)

        groups = np.arange(len(sizes))
        gains = np.array([gains_with(a) for a in groups])
        for _ in range(len(groups) - k):
            np.fill_diagonal(gains, -np.inf)
            a, b = np.unravel_index(gains.argmax(), gains.shape)
            inside[a] += inside[b] + 2 * counts[a, b]
            counts[a] = counts[:, a] = counts[a] + counts[b]
            volumes[a], sizes[a] = volumes[a] + volumes[b], sizes[a] + sizes[b]
            groups[groups == b], gains[b], gains[:, b] = a, -np.inf, -np.inf
            gains[a] = gains[:, a] = gains_with(a)
        return np.unique(groups, return_inverse=True)[1].astype(np.int32)


def merged(weights: Any, groups: np.ndarray) -> Any:
    """From the weights between clusters, as a SciPy matrix, to those between groups of them."""
    z = sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))
    return (z.T @ weights @ z).tocsr()


def planted(inside: np.ndarray, sent: np.ndarray, received: np.ndarray) -> float:
    """The log-likelihood that a rate within each cluster adds, from its counts of edges."""
    total = sent.sum()
    expected = sent * received / total
    outside = max(total - inside.sum(), 0), max(total - expected.sum(), 1e-9 * total)
    return float(rel_entr(inside, expected).sum() + rel_entr(*outside))


def one_way(arcs: Any) -> float:
    """The log-likelihood that direction adds, from the counts of edges between clusters."""
    both = (arcs + arcs.T).tocsr().data
    return float(xlogy(arcs.data, arcs.data).sum() - xlogy(both, both / 2).sum() / 2)


def information(table: Any) -> float:
    """The total of a sparse table, times the mutual information of its rows and columns."""
    cells = sparse.csr_array(table)
    return entropy(cells.sum(axis=0)) + entropy(cells.sum(axis=1)) - entropy(cells.data)


def entropy(counts: np.ndarray) -> float:
    """What it costs, in nats, to say which of these kinds each counted thing is."""
    counts = np.asarray(counts, np.float64)
    return float(xlogy(counts.sum(), counts.sum()) - xlogy(counts, counts).sum())
