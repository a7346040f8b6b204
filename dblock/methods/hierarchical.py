"""Communities at every scale: a sweep over resolutions, and a tree around the chosen clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.clustering.multilevel.communities import Communities
from dblock.clustering.multilevel.confidence import community_confidence, steadiness_of
from dblock.clustering.multilevel.fine import COARSE_VECTORS
from dblock.clustering.multilevel.nesting import finer_tree, nested_tree
from dblock.clustering.multilevel.tree import Tree
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import check_undirected
from dblock.methods.base import Estimator
from dblock.methods.fit import Fit
from dblock.methods.laplacian import Laplacian
from dblock.methods.refits import Refit
from dblock.results.levels import Levels, level_numbers, name_levels
from dblock.runtime.job import note
from dblock.runtime.notes import Topic
from dblock.tall.export import export


@dataclass(eq=False, repr=False, kw_only=True)
class HierarchicalSpectral(Estimator):
    """Communities at every scale, without the graph's eigenvectors.

    Each cluster of a connected graph is connected. A directed graph is taken as A + Aᵀ.

    Parameters
    ----------
    n_clusters : int, optional
        By default, that of the clusters on which the resolutions agree. It has no cap.
    levels : list of int, optional
        Further cuts of the tree, as the columns ``cluster_4`` and so on. `Result.cut` gives any.
    tau : float, optional
        Added to every degree for ``embedding_``. By default, 0.2 of the mean degree.
    tame : bool, optional
        Whether to replace each weight w by log(1 + w / median). By default, under a heavy tail.
    refine : bool
        Whether to move nodes, after the cut, by a degree-corrected likelihood.
    tol, max_passes, stability, checkpoint, random_state
        As for `RegularizedSpectral`.

    Attributes
    ----------
    labels_ : array of shape (n,)
    confidence_ : array of shape (n,)
        From 0 to 1. The lower it is, the likelier the node is to move under another seed.
    embedding_ : array with a row a node
        The leading eigenvectors of the coarse graph, averaged over each node's neighbours.
    result_ : Result
        Its ``cut(k)`` gives the labels at any other k, and its ``linkage`` is the tree.
    n_clusters_, n_passes_, converged_, spectrum_

    Examples
    --------
    >>> import networkx as nx
    >>> result = HierarchicalSpectral().fit(nx.ring_of_cliques(6, 8)).result_
    >>> result.n_clusters, len(set(result.cut(3)))
    (6, 3)
    """

    method = "hierarchical"
    revision = 2
    handles_components = True

    levels: Levels = None
    tau: float | None = None
    tame: bool | None = None
    refine: bool = True

    def _fit(self, graph: Graph, rng: np.random.Generator) -> Fit:
        return self._fit_around(*self._communities(graph, rng), rng)

    def _refit(self, graph: Graph, rng: np.random.Generator, **inputs: Any) -> Refit:
        labels, _, tree = self._nested(*self._communities(graph, rng), rng)
        return Refit((labels := number_by_size(labels), labels), tree)

    def _communities(self, graph: Graph, rng: np.random.Generator) -> tuple[Laplacian, Communities]:
        graph.require_nonnegative()
        check_undirected(graph)
        laplacian = Laplacian.for_real_graphs(graph, self.tau, self.tame, self._stopping)
        return laplacian, Communities.of(laplacian.graph, self.n_clusters, self.refine, rng)

    def _fit_around(
        self, laplacian: Laplacian, communities: Communities, rng: np.random.Generator
    ) -> Fit:
        """The rest of a fit. The default starts here, since it has the communities already."""
        sweep, components = communities.sweep, communities.components
        connected, leaves, tree = self._nested(laplacian, communities, rng)
        labels, before = (
            number_by_size(connected),
            components.completed(communities.labels, self.n_clusters),
        )
        lead = np.where(components.in_large, communities.lead, before >= 0) * (connected == before)
        steadiness = steadiness_of(sweep, communities.scale, labels, leaves)
        confidence = community_confidence(communities.level, labels, lead, leaves, steadiness)
        spectrum = sweep.fine.spectrum(laplacian.tau, COARSE_VECTORS)
        embedding = export(sweep.fine.embedding(spectrum))
        if not self.n_clusters:
            self._explain(communities)
        return Fit(labels, confidence, embedding, spectrum.values, tree)

    def _nested(
        self, laplacian: Laplacian, communities: Communities, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, Tree]:
        """Connected clusters, finer ones within them, and a tree that has the levels asked for."""
        labels = communities.components.completed(communities.labels, self.n_clusters)
        fine, finer = communities.sweep.fine.labels, communities.finer(rng)
        tree, labels = nested_tree(communities.level, labels, fine, finer, connect=True)
        leaves, finest = tree.finest, max(level_numbers(self.levels), default=0)
        if finest > len(tree.linkage) + 1:
            tree = finer_tree(laplacian.graph, number_by_size(labels), finest, rng)
        return labels, leaves, tree

    def _explain(self, communities: Communities) -> None:
        k, small = int(communities.labels.max()) + 1, len(communities.components.small)
        if k == communities.components.n_large:
            reason = "no resolution divides a component"
        elif communities.on_plateau:
            reason = "these clusters hold over a wide range of resolutions"
        else:
            reason = "these clusters agree best with those of other resolutions"
        note(f"Chose K={k + small:,}: {reason}.", Topic.K)
        name_levels([level + small for level in communities.sweep.notable_levels(k)])
