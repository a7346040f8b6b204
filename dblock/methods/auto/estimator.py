"""The default: look at the graph, choose a method and its settings, and say which."""

from dataclasses import dataclass
from typing import Any, Self

from dblock.methods.auto.choice import choose
from dblock.methods.base import Estimator, Fitting
from dblock.readers.nodes.covariates import Names

_SHARED = (
    *("labels_", "confidence_", "embedding_", "spectrum_", "result_"),
    *("n_clusters_", "n_passes_", "converged_", "n_features_in_"),
)


@dataclass(eq=False, repr=False, kw_only=True)
class AutoSpectral(Estimator):
    """Communities without settings: one label a node, by the method that suits the graph.

    It uses `CovariateAssisted` if given covariates, `DiSim` on a bipartite graph, `HermitianMLE`
    where the structure lies in the edges' direction, and otherwise `RegularizedSpectral`, with
    settings that it reads from the weights and the spectrum.

    Parameters
    ----------
    n_clusters : int, optional
        By default it is read from the spectrum, up to 100.
    tau : float, optional
        Added to every degree. By default 0.2 of the mean degree, or the chosen method's own.
    tame : bool, optional
        Whether to replace each weight w by log(1 + w / median). By default, under a heavy tail.
    refine : bool
        Whether to move nodes, at the end, by a degree-corrected likelihood.
    covariate_columns, categorical
        As for `CovariateAssisted`.
    tol, max_passes, checkpoint, random_state
        As for `RegularizedSpectral`. They hold for each solve.

    Attributes
    ----------
    estimator_ : estimator
        What was chosen, with its settings and its own findings. Clone it to repeat the fit.
    labels_, confidence_, embedding_, n_clusters_, n_passes_, converged_, result_

    Examples
    --------
    >>> import numpy as np
    >>> three_cliques = np.kron(np.eye(3), 1 - np.eye(4))
    >>> AutoSpectral().fit(three_cliques).n_clusters_
    3
    """

    method = "auto"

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
            choice = choose(fitting.graph, self.get_params(), covariates, fitting.rng)
            self.estimator_ = chosen = choice.estimator(self.get_params())
            fitting.fit(chosen, choice.rng, **choice.inputs)
            vars(self).update({name: getattr(chosen, name) for name in _SHARED})
        return self
