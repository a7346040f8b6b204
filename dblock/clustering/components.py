"""Connected components, which are split off before any method looks for clusters.

A method clusters the large ones. A small one is a cluster as it is, if K leaves room for it. A
fragment is too small even for that, and its nodes get the label -1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dblock.graph.cohort import Cohort
from dblock.graph.components import connected_components
from dblock.graph.filtering import without_loops
from dblock.graph.graph import Graph
from dblock.tall.array import Tall, row_norms

SMALL = 0.1  # of the largest component, and of an average cluster
USUAL_K = 25  # sets the average cluster's size, where K is not given
# An exact eigenvector lies within one component, so each component's summed leverage is a whole
# number of vectors. Anything far below 1 is the solver's error.
LEAST_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Components:
    of_node: np.ndarray
    """From 0 by falling size."""
    n_large: int
    small: np.ndarray
    """The numbers of those that are neither large nor fragments."""

    @classmethod
    def of(cls, graph: Graph, k: int | None) -> Self:
        of_node = graph.components()
        if np.count_nonzero(np.bincount(of_node) > 1) > 1:
            graph = without_loops(graph)
        entries = np.diff(graph.adjacency.indptr[:])
        edges = np.bincount(of_node[: len(entries)], entries, of_node.max() + 1)
        return cls._counted(of_node, edges / 2 if graph.symmetric else edges, k)

    @classmethod
    def of_cohort(cls, cohort: Cohort, k: int | None) -> Self:
        """The components of the union of the cohort's graphs. None counts as a tree."""
        of_node = cohort.components()
        return cls._counted(of_node, np.bincount(of_node), k)

    @classmethod
    def _counted(cls, of_node: np.ndarray, edges: np.ndarray, k: int | None) -> Self:
        """From each node's component, and each component's number of edges."""
        sizes = np.bincount(of_node)
        linked = sizes > 1
        is_minor = sizes < SMALL * sizes[0]
        large = linked & ~(is_minor & (sizes < SMALL * sizes[linked].sum() / (k or USUAL_K)))
        # Beside its giant component, a random graph has trees of up to about log n nodes.
        is_tree = (edges < sizes) | (sizes == 2)
        fragment = is_minor & is_tree & (sizes < np.log2(len(of_node)))
        n_large = int(np.append(large & ~fragment, False).argmin())
        return cls(of_node, n_large, n_large + np.flatnonzero((linked & ~fragment)[n_large:]))

    @cached_property
    def in_large(self) -> np.ndarray:
        return self.of_node < self.n_large

    def share_of_large(self, k: int, needed: int) -> int:
        """How many of k clusters go to the large components, which show ``needed`` at least."""
        return min(max(k - len(self.small), needed, self.n_large), k, int(self.in_large.sum()))

    def completed(self, labels: np.ndarray, k: int | None) -> np.ndarray:
        """A method's labels, and after them one for each component that has none, up to k."""
        labels = np.where(self.in_large, labels, -1)
        labels = self._apart(labels) if k is None and self.n_large > 1 else labels
        first = int(labels.max()) + 1
        left_out = np.bincount(self.of_node[labels >= 0], minlength=self.n_large) == 0
        waiting = np.append(np.flatnonzero(left_out), self.small)
        waiting = waiting[: None if k is None else max(k - first, 0)]
        added = np.full(self.of_node.max() + 1, -1, np.int32)
        added[waiting] = first + np.arange(len(waiting))
        return np.maximum(labels, added[self.of_node])

    def _apart(self, labels: np.ndarray) -> np.ndarray:
        """Of a cluster in several components, all pieces but the largest get new labels."""
        placed = labels >= 0
        keys = labels[placed] * np.int64(self.n_large) + self.of_node[placed]
        pieces, piece_of, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        clusters, is_new = pieces // self.n_large, np.ones(len(pieces), bool)
        by_size = np.argsort(-sizes, kind="stable")
        is_new[by_size[np.unique(clusters[by_size], return_index=True)[1]]] = False
        labels[placed] = np.where(is_new, labels.max() + np.cumsum(is_new), clusters)[piece_of]
        return labels


def in_support(vectors: Tall, components: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """True for a node that has edges, in a component on which orthonormal vectors have weight.

    The rows of the others hold only noise, which scaling to unit length would make into a label.
    """
    leverage = np.where(degrees > 0, row_norms(vectors).astype(np.float64) ** 2, 0)
    shares = np.bincount(components, leverage)
    return (leverage > 0) & (shares >= LEAST_SHARE * min(shares.max(), 1))[components]


def side_components(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """The components of senders and of receivers, when each node's two roles are kept apart.

    Singular vectors lie within these as eigenvectors lie within ordinary components.
    """
    rows = graph.shape[0]
    if graph.bipartite:
        both = graph.components()
    else:
        both = connected_components(graph.adjacency, graph.row_cuts, column_offset=rows)
    return both[:rows], both[rows:]
