"""The default: look at the graph, choose a method and its settings, and say which."""

import shlex
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import undirected_degrees
from dblock.linalg.rank import directed_survey
from dblock.linalg.spectra import MAX_PASSES
from dblock.methods.estimator import Estimator
from dblock.methods.regularized import RegularizedSpectral
from dblock.methods.regularized_steps import Steps
from dblock.methods.structure import Structure, structure_of
from dblock.methods.taming import heavy_tailed, tamed
from dblock.readers.covariates import Names
from dblock.runtime.files import Location
from dblock.runtime.job import note
from dblock.runtime.seeds import RandomState

# These two were chosen on the graphs that docs/methods/auto.md marks as used for tuning.
TAU_SHARE = 0.2  # of the mean degree
VECTORS_PER_CLUSTER = 3
# Extra vectors stop where they would treble the time, which is sooner once a block outgrows 16 MB.
MOST_EXTRA_VECTORS = 48
MOST_BLOCK_FLOATS = 2**22

_FLAGS = {"n_clusters": "-k", "random_state": "--seed"}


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
    >>> three_cliques = np.kron(np.eye(3), 1 - np.eye(4))
    >>> AutoSpectral().fit(three_cliques).n_clusters_
    3
    """

    method = "auto"

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        tau: float | None = None,
        tame: bool | None = None,
        refine: bool = True,
        covariate_columns: Names = None,
        categorical: Names = None,
        tol: float | None = None,
        max_passes: int = MAX_PASSES,
        checkpoint: Location | None = None,
        random_state: RandomState = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.tau = tau
        self.tame = tame
        self.refine = refine
        self.covariate_columns = covariate_columns
        self.categorical = categorical
        self.tol = tol
        self.max_passes = max_passes
        self.checkpoint = checkpoint
        self.random_state = random_state

    def fit(self, graph: Any, y: None = None, *, covariates: Any = None) -> Self:
        """Find the communities of anything that `dblock.as_graph` takes.

        ``covariates`` are as for `CovariateAssisted`. The graph's own node columns serve only if
        ``covariate_columns`` or ``categorical`` names some.
        """
        self._run(graph, covariates=covariates)
        chosen = self.estimator_
        self.result_ = replace(self.result_, method=chosen.method, parameters=chosen._parameters())
        for name in "n_clusters_", "n_passes_", "converged_", "n_features_in_", "result_":
            setattr(chosen, name, getattr(self, name))
        return self

    def _fit(self, graph: Graph, rng: np.random.Generator, covariates: Any = None) -> None:
        graph.require_nonnegative()
        described = covariates, self.covariate_columns, self.categorical
        if any(given is not None for given in described):
            from dblock.methods.casc import CovariateAssisted

            if graph.bipartite:
                raise InputError("Covariates need one set of nodes, and the graph is bipartite.")
            chosen = self._choose(CovariateAssisted, "there are covariates")
            chosen._fit(graph, rng, covariates)
        elif graph.bipartite:
            from dblock.methods.disim import DiSim

            self._choose(DiSim, "the graph is bipartite")._fit(graph, rng)
        else:
            self._fit_by_spectrum(graph, rng)
        for name in "labels_", "confidence_", "embedding_", "spectrum_":
            setattr(self, name, getattr(self.estimator_, name))

    def _fit_by_spectrum(self, whole: Graph, rng: np.random.Generator) -> None:
        # Each choice draws the numbers that it would if the user had made it.
        unused = deepcopy(rng)
        tame = heavy_tailed(whole) if self.tame is None else self.tame
        graph = tamed(whole) if tame else whole
        tau = _light_tau(graph) if self.tau is None else self.tau
        steps = Steps(graph, tau, False, rng, self.tol, self.max_passes)
        rank = steps.solve(self.n_clusters)
        structure = structure_of(steps, rank, deepcopy(unused))

        if structure is Structure.FLOW:
            del steps
            self._fit_flow(whole, unused)
            return
        settings: dict[str, Any] = {"tau": tau, "tame": tame}
        if structure is Structure.DISASSORTATIVE:
            steps = Steps(graph, tau, True, unused, self.tol, self.max_passes)
            rank = steps.solve(self.n_clusters)
            reason, settings["disassortative"] = "the structure is disassortative", True
        elif steps.k == 1:
            reason = "there is one cluster"
        elif steps.gap:
            reason = "the spectrum has a clear gap at K"
        else:
            reason = "the spectrum has no clear gap at K"
            settings["vectors"] = _vector_count(steps.k, graph.n_nodes)
        if rank:
            note(str(rank))
        if graph.directed:
            note("The graph is directed, and the chosen method is not: it uses A + Aᵀ.")
        if tame and self.tame is None:
            reason += ", and the weights are heavy-tailed"
        self._choose(RegularizedSpectral, reason, n_clusters=steps.k, **settings)._finish(steps)

    def _fit_flow(self, graph: Graph, rng: np.random.Generator) -> None:
        from dblock.methods.hermitian import HermitianMLE

        if (k := self.n_clusters) is None:
            rank = directed_survey(graph, self.tau, deepcopy(rng), self.tol, self.max_passes)[1]
            k = max(rank.k, 2)
            note(str(rank) if rank.k > 1 else "Chose K=2: a flow has a source and a sink.")
        reason = "the structure lies in the edges' direction"
        self._choose(HermitianMLE, reason, n_clusters=k)._fit(graph, rng)

    def _choose(self, kind: type[Estimator], reason: str, **settings: Any) -> Any:
        """Set up the chosen estimator with whichever of our parameters it has, and say so."""
        self.estimator_ = chosen = kind()
        defaults = chosen.get_params()
        shared = {name: value for name, value in self._parameters().items() if name in defaults}
        chosen.set_params(**shared | settings)
        changed = {n: v for n, v in chosen.get_params().items() if not _same(v, defaults[n])}
        note(f"Auto: {reason}. To repeat: {_flags(kind.method, changed)}")
        for name in "tau", "tame":
            if getattr(self, name) and name not in defaults:
                note(f"--{name} does not apply to --method {kind.method}, and is not used.")
        return chosen

    def _columns(self, graph: Graph) -> dict[str, np.ndarray]:
        return self.estimator_._columns(graph)

    def _sides(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        return self.estimator_._sides(graph)

    def _details(self) -> dict[str, Any]:
        return self.estimator_._details()


def _light_tau(graph: Graph) -> float:
    """Rounded, so that the figure that is shown repeats the fit."""
    degrees = undirected_degrees(graph)
    return float(f"{TAU_SHARE * degrees[degrees > 0].mean():.3g}")


def _vector_count(k: int, n: int) -> int | None:
    count = min(VECTORS_PER_CLUSTER * k, k + MOST_EXTRA_VECTORS, MOST_BLOCK_FLOATS // n, n)
    return count if count > k else None


def _same(value: Any, default: Any) -> bool:
    return value is default or (np.isscalar(value) and value == default)


def _flags(method: str, settings: dict[str, Any]) -> str:
    """The command's options for an estimator's parameters."""
    words = ["--method", method]
    for name, value in sorted(settings.items(), key=lambda pair: pair[0] != "n_clusters"):
        flag = _FLAGS.get(name) or "--" + name.replace("_", "-")
        if isinstance(value, bool):
            words.append(flag if value else flag.replace("--", "--no-"))
        elif isinstance(value, list | tuple):
            words += [flag, ",".join(map(str, value))]
        elif np.isscalar(value):
            words += [flag, str(value)]
    return shlex.join(words)
