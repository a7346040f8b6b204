"""The default: look at the graph, choose a method and its settings, and say which."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from dblock.clustering.multilevel.coarse import cluster_weights
from dblock.clustering.multilevel.fine import FineClusters
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.nesting import nested_tree
from dblock.clustering.multilevel.tree import Tree, affinity_linkage
from dblock.errors import DblockWarning, InputError
from dblock.graph.graph import Graph
from dblock.methods.base import Estimator, Fitting
from dblock.methods.routing.choice import Choice
from dblock.methods.routing.routes import choose
from dblock.readers.nodes.covariates import Names
from dblock.results.levels import Levels, level_numbers
from dblock.results.result import with_tree
from dblock.resume.iteration import stage
from dblock.runtime.job import note

_SHARED = (
    *("labels_", "confidence_", "stability_", "embedding_", "spectrum_", "result_"),
    *("n_clusters_", "n_passes_", "converged_", "n_features_in_"),
)


@dataclass(eq=False, repr=False, kw_only=True)
class AutoSpectral(Estimator):
    """Communities without settings: one label a node, by the method that suits the graph.

    It uses `CovariateAssisted` if given covariates, `DiSim` on a bipartite graph, `HermitianMLE`
    where the structure lies in the edges' direction, `RegularizedSpectral` where the spectrum has
    a clear gap, and otherwise `HierarchicalSpectral`.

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
    revision = 2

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
        with Fitting.of(self, graph, {"covariates": covariates}) as fitting:
            levels = level_numbers(self.levels)
            choice = self._choose(fitting.graph, covariates, fitting.rng)
            self.estimator_ = chosen = choice.announced(self.get_params())
            if fitting.graph.directed and fitting.graph.weighted and not fitting.graph.bipartite:
                note("This looks for communities. For cell types or roles, use --method types.")
            fitting.fit(chosen, choice.rng, **choice.inputs)
            if hasattr(chosen.result_, "linkage"):
                fitting.refit(chosen)
            else:
                _add_tree(chosen, fitting.graph, levels, choice.rng)
                fitting.refit(chosen, partial(_any_tree, levels))
            vars(self).update({name: getattr(chosen, name) for name in _SHARED})
        return self

    def _choose(self, graph: Graph, covariates: Any, rng: np.random.Generator) -> Choice:
        if all(own is None for own in (covariates, self.covariate_columns, self.categorical)):
            return choose(graph, self.get_params(), rng)
        from dblock.methods.casc import CovariateAssisted

        if graph.bipartite:
            raise InputError("Covariates need one set of nodes, and the graph is bipartite.")
        inputs = {"covariates": covariates}
        return Choice(CovariateAssisted, "there are covariates", rng, {}, inputs)


def _add_tree(model: Estimator, graph: Graph, levels: list[int], rng: np.random.Generator) -> None:
    """Give a tree to the result of a method that has none."""
    result = model.result_
    if tree := _any_tree(levels, graph, result.labels, rng, result.details.get("block_weights")):
        model.result_ = with_tree(result, tree, levels)
    elif levels:
        warnings.warn(
            "A bipartite graph's clusters have no tree, so --levels is not used.",
            DblockWarning,
            stacklevel=2,
        )


def _any_tree(
    levels: list[int],
    graph: Graph,
    labels: np.ndarray,
    rng: np.random.Generator,
    weights: Any = None,
) -> Tree | None:
    """A tree over the clusters, between which are ``weights``, or over finer ones if asked."""
    level, k = Level.of(graph), int(labels.max()) + 1
    if graph.bipartite or not k:
        return None
    if max(levels, default=0) > k:
        with stage("levels"):
            fine = FineClusters.of(graph, k, rng, max(levels))
        return nested_tree(level, labels, fine.refined(), connect=False)[0]
    weights = cluster_weights(level, labels) if weights is None else weights
    return Tree(labels, affinity_linkage(csr_array(weights + weights.T)))
