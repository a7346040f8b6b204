"""Communities at every scale: a sweep over resolutions, and a tree around the chosen clusters."""

from dataclasses import dataclass

import numpy as np

from dblock.clustering.multilevel.communities import Communities
from dblock.clustering.multilevel.confidence import community_confidence, steadiness_of
from dblock.clustering.multilevel.fine import COARSE_VECTORS
from dblock.clustering.multilevel.nesting import finer_tree, nested_tree
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import check_undirected
from dblock.methods.base import Estimator
from dblock.methods.laplacian import Laplacian
from dblock.results.levels import Levels, level_numbers, name_levels
from dblock.runtime.job import note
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

    def _fit(
        self,
        graph: Graph,
        rng: np.random.Generator,
        laplacian: Laplacian | None = None,
        found: Communities | None = None,
    ) -> None:
        """The default hands over the last two, which it has by the time that it chooses this."""
        graph.require_nonnegative()
        check_undirected(graph)
        k, finest = self.n_clusters, max(level_numbers(self.levels), default=0)
        laplacian = laplacian or Laplacian.for_real_graphs(
            graph, self.tau, self.tame, self._stopping
        )
        found = found or Communities.of(laplacian.graph, k, self.refine, rng)
        level, sweep, components = found.level, found.sweep, found.components

        labels = components.completed(found.labels, k)
        finer = found.finer(rng)
        self._tree, connected = nested_tree(level, labels, sweep.fine.labels, finer, connect=True)
        self.labels_, leaves = number_by_size(connected), self._tree.finest
        if finest > len(self._tree.linkage) + 1:
            self._tree = finer_tree(laplacian.graph, self.labels_, finest, rng)
        if self._is_refit:
            return

        lead = np.where(components.in_large, found.lead, labels >= 0) * (connected == labels)
        steadiness = steadiness_of(sweep, found.scale, self.labels_, leaves)
        self.confidence_ = community_confidence(level, self.labels_, lead, leaves, steadiness)
        spectrum = sweep.fine.spectrum(laplacian.tau, COARSE_VECTORS)
        self.spectrum_, self.embedding_ = spectrum.values, export(sweep.fine.embedding(spectrum))
        if not k:
            self._explain(found)

    def _explain(self, found: Communities) -> None:
        k, small = int(found.labels.max()) + 1, len(found.components.small)
        if k == found.components.n_large:
            reason = "no resolution divides a component"
        elif found.on_plateau:
            reason = "these clusters hold over a wide range of resolutions"
        else:
            reason = "these clusters agree best with those of other resolutions"
        note(f"Chose K={k + small:,}: {reason}.")
        name_levels([level + small for level in found.sweep.notable_levels(k)])
