"""The default: look at the graph, choose a method and its settings, and say which."""

import warnings
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from dblock.clustering.choose_k.rank import GAP_WINDOW, PASSES, WIDTHS, singular_rank
from dblock.clustering.multilevel.coarse import cluster_weights
from dblock.clustering.multilevel.communities import Communities
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.nesting import finer_tree
from dblock.clustering.multilevel.tree import Tree, affinity_linkage
from dblock.errors import DblockWarning, InputError
from dblock.graph.graph import Graph
from dblock.methods.auto.flags import flags_of
from dblock.methods.auto.flows import flows
from dblock.methods.base import Estimator
from dblock.methods.disim import DiSim
from dblock.methods.fit import Fit
from dblock.methods.routing.candidates import MOST_SOLVED
from dblock.methods.routing.routes import choose
from dblock.readers.nodes.covariates import Names
from dblock.results.levels import Levels, level_numbers
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.runtime.notes import Topic


@dataclass(eq=False, repr=False, kw_only=True)
class AutoSpectral(Estimator):
    """Communities without settings: one label a node, by the method that suits the graph.

    It uses `CovariateAssisted` if given covariates, `DiSim` on a bipartite graph, and otherwise
    `HierarchicalSpectral`. Where that finds no more than chance would, it tries
    `RegularizedSpectral` for faint or disassortative clusters, and `HermitianMLE` for a flow.

    Parameters
    ----------
    n_clusters : int, optional
        By default it is chosen, with no cap.
    levels : list of int, optional
        Further cuts of the result's tree, as the columns ``cluster_4`` and so on.
    tau : float, optional
        Added to every degree. By default 0.2 of the mean degree, or the chosen method's own.
    tame : bool, optional
        Whether to replace each weight w by log(1 + w / median). By default, under a heavy tail.
    refine : bool
        Whether to move nodes, at the end, by a degree-corrected likelihood.
    covariate_columns, categorical
        As for `CovariateAssisted`.
    tol, max_passes, stability, checkpoint, random_state
        As for `RegularizedSpectral`. They hold for each solve.

    Attributes
    ----------
    estimator_ : estimator
        What was chosen, with its settings and its own findings. Clone it to repeat the fit.
    labels_, confidence_, embedding_, n_clusters_, n_passes_, converged_, result_

    Examples
    --------
    >>> three_cliques = np.kron(np.eye(3), 1 - np.eye(4))
    >>> AutoSpectral().fit(three_cliques).n_clusters_
    3
    """

    method = "auto"
    revision = 3
    handles_components = True

    levels: Levels = None
    tau: float | None = None
    tame: bool | None = None
    refine: bool = True
    covariate_columns: Names = None
    categorical: Names = None

    def fit(self, graph: Any, y: None = None, *, covariates: Any = None) -> Self:
        """Find the communities of anything that `dblock.as_graph` takes.

        ``covariates`` are as for `CovariateAssisted`. The graph's own node columns serve only if
        ``covariate_columns`` or ``categorical`` names some.
        """
        return self._run(graph, covariates=covariates)

    def _fit(self, graph: Graph, rng: np.random.Generator, covariates: Any = None) -> Fit:
        if any(
            given is not None for given in (covariates, self.covariate_columns, self.categorical)
        ):
            from dblock.methods.casc import CovariateAssisted

            if graph.bipartite:
                raise InputError("Covariates need one set of nodes, and the graph is bipartite.")
            chosen = self._announced(
                CovariateAssisted._with_known(self.get_params()), "there are covariates"
            )
            fit = chosen._fit_components(graph, rng, covariates=covariates)
        elif graph.bipartite:
            k = self.n_clusters or self._count_co_clusters(graph, deepcopy(rng))
            chosen = DiSim._with_known(self.get_params() | {"n_clusters": k})
            self._announced(chosen, "the graph is bipartite")
            fit = chosen._fit_components(graph, rng, is_chosen=not self.n_clusters)
        else:
            best = choose(graph, self.get_params(), rng, flows)
            chosen = self._announced(best.estimator, best.reason)
            fit = best.finish()
            _compare_with_chance(best.over_chance)
        if graph.directed and graph.weighted:
            note("This looks for communities. For cell types or roles, use --method types.")
        return replace(fit, estimator=chosen)

    def _tree_over(
        self, graph: Graph, labels: np.ndarray, rng: np.random.Generator, weights: Any = None
    ) -> Tree | None:
        """A tree over the clusters, or over finer ones if the levels ask for those."""
        levels, k = level_numbers(self.levels), int(labels.max()) + 1
        if graph.bipartite or not k:
            if levels:
                message = "A bipartite graph's clusters have no tree, so --levels is not used."
                warnings.warn(message, DblockWarning, stacklevel=2)
            return None
        if max(levels, default=0) > k:
            return finer_tree(graph, labels, max(levels), rng)
        weights = cluster_weights(Level.of(graph), labels) if weights is None else weights
        return Tree(labels, affinity_linkage(csr_array(weights + weights.T)))

    def _announced(self, chosen: Estimator, reason: str) -> Estimator:
        if self.tame is None and chosen.get_params().get("tame"):
            reason += ", and the weights are heavy-tailed"
        note(f"Auto: {reason}. To repeat: {flags_of(chosen)}", Topic.METHOD)
        for name in "tau", "tame":
            if getattr(self, name) and name not in chosen.get_params():
                note(f"--{name} does not apply to --method {chosen.method}, and is not used.")
        return chosen

    @stage("co-clusters")
    def _count_co_clusters(self, graph: Graph, rng: np.random.Generator) -> int:
        graph.require_nonnegative()
        communities = Communities.of(graph, None, True, rng)
        k = min(int(communities.labels.max()) + 1, *graph.shape, MOST_SOLVED)
        if not communities.is_clear:
            stop = self._stopping.limited_to(PASSES)
            rank = singular_rank(graph, self.tau, rng, stop, WIDTHS[1:2])[1]
            if rank.gap or rank.signals <= GAP_WINDOW:
                note(str(rank), Topic.K)
                return rank.k
        note(f"Chose K={k}, by the communities that rows and columns form together.", Topic.K)
        return k


def _compare_with_chance(ratio: float) -> None:
    if ratio:
        note(
            f"The clusters explain the edges {ratio:.1f} times as well as any could "
            "in a random graph of the same degrees."
        )
