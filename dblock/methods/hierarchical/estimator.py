"""Hierarchical spectral clustering: fine clusters, a tree over them, a cut, and refinement."""

from dataclasses import dataclass

import numpy as np

from dblock.clustering.mean_field import MOST_STEPS, none_lost
from dblock.clustering.multilevel.beliefs import refine_beliefs
from dblock.clustering.multilevel.confidence import community_confidence
from dblock.clustering.multilevel.fine import FineClusters
from dblock.clustering.multilevel.moves import compacted
from dblock.clustering.multilevel.nesting import nested_tree
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph
from dblock.linalg.eigen.spectra import Eigenpairs, as_start
from dblock.linalg.laplacians import check_undirected
from dblock.methods.base import Estimator
from dblock.methods.hierarchical.cuts import best_cut, chosen_cut, communities
from dblock.methods.laplacian import Laplacian, unit_points
from dblock.results.levels import Levels, level_numbers
from dblock.runtime.job import note
from dblock.tall.export import export

MOST_SOLVED = 256  # For more clusters than this, the graph's own eigenvectors cost too much.
VECTORS_PER_CLUSTER = 3
# Extra vectors stop where they would treble the time, which is sooner once a block outgrows 16 MB.
MOST_EXTRA_VECTORS = 48
MOST_BLOCK_FLOATS = 2**22
COARSE_VECTORS = 16


@dataclass(frozen=True)
class Begun:
    """A fit's first steps, some of which `AutoSpectral` has taken when it chooses this method."""

    laplacian: Laplacian
    pairs: Eigenpairs | None = None
    fine: FineClusters | None = None
    communities: np.ndarray | None = None


@dataclass(eq=False, repr=False, kw_only=True)
class HierarchicalSpectral(Estimator):
    """Communities at every scale, for graphs whose spectrum has no gap.

    Each cluster of a connected graph is connected. A directed graph is taken as A + Aᵀ.

    Parameters
    ----------
    n_clusters : int, optional
        By default, the fewest clusters whose modularity is near the greatest. It has no cap.
    levels : list of int, optional
        Further cuts of the tree, as the columns ``cluster_4`` and so on. `Result.cut` gives any.
    tau : float, optional
        Added to every degree in the Laplacian. By default, 0.2 of the mean degree.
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
        The leading eigenvectors. Without K, those of the coarse graph, averaged over neighbours.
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

    levels: Levels = None
    tau: float | None = None
    tame: bool | None = None
    refine: bool = True

    def _fit(self, graph: Graph, rng: np.random.Generator, begun: Begun | None = None) -> None:
        graph.require_nonnegative()
        check_undirected(graph)
        k, finest = self.n_clusters, max(level_numbers(self.levels), default=0)
        begun = begun or Begun(
            Laplacian.for_real_graphs(graph, self.tau, self.tame, self._stopping)
        )
        laplacian, pairs = begun.laplacian, begun.pairs
        if k and k <= MOST_SOLVED and pairs is None:
            pairs = laplacian.leading(k, "algebraic", rng).pairs

        fine = begun.fine or FineClusters.of(laplacian.graph, k, rng, finest)  # 1. fine clusters
        if k and pairs:  # 2. spectral structure
            crowded = laplacian.is_crowded(pairs)
            pairs = (
                laplacian.from_coarse(fine, k, rng) if crowded else _widened(laplacian, pairs, rng)
            )
            self.spectrum_, self.embedding_ = pairs.spectrum, export(pairs.vectors)
        elif not self._is_refit:
            spectrum = fine.spectrum(laplacian.tau, COARSE_VECTORS)
            self.spectrum_, self.embedding_ = spectrum.values, export(fine.embedding(spectrum))
        if k:  # 3. a tree, and its cut
            cut = best_cut(fine, unit_points(pairs, k) if pairs else None, k, rng)
        else:
            groups = communities(fine, rng) if begun.communities is None else begun.communities
            cut = chosen_cut(fine, groups, rng)
        del pairs

        steps = MOST_STEPS if self.refine else 1  # 4. refinement
        labels, lead = refine_beliefs(fine.level, cut.labels, cut.model, steps)
        if not self.refine:  # One step shows how sure each label is.
            labels, lead = cut.labels, lead * (labels == cut.labels)
        labels, lead = none_lost(cut.labels, labels, lead) if k else (compacted(labels), lead)

        # 5. The tree again, around the refined clusters.
        self._tree, connected = nested_tree(fine.level, labels, fine.refined(), connect=True)
        self.labels_, self.confidence_ = number_by_size(connected), lead * (connected == labels)
        if not self._is_refit:  # 6. confidence
            self.confidence_ = community_confidence(
                fine.level, self.labels_, self.confidence_, self._tree.finest, rng
            )
        if not k:
            note(f"Chose K={labels.max() + 1}: the fewest clusters near the greatest modularity.")


def _widened(laplacian: Laplacian, pairs: Eigenpairs, rng: np.random.Generator) -> Eigenpairs:
    """Where the spectrum has no gap, the vectors after the K-th hold as much as those before."""
    k, n = len(pairs.values), len(pairs.block)
    count = min(VECTORS_PER_CLUSTER * k, k + MOST_EXTRA_VECTORS, MOST_BLOCK_FLOATS // n, n)
    if count <= k or k == 1:
        return pairs
    return laplacian.widened(as_start(pairs.block), abs(pairs.values[-1]), count, "algebraic", rng)
