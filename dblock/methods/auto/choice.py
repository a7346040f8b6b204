"""The choice of a method and of its settings."""

import shlex
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dblock.clustering.choose_k.laplacian import Laplacian
from dblock.clustering.choose_k.rank import singular_rank
from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.graph.weights import heavy_tailed, tamed
from dblock.linalg.laplacians import undirected_degrees
from dblock.linalg.stopping import Stopping
from dblock.methods.auto.structure import Structure, structure_of
from dblock.methods.base import Estimator
from dblock.methods.regularized import RegularizedSpectral
from dblock.resume.iteration import stage
from dblock.runtime.job import note

# These two were chosen on the graphs that docs/methods/auto.md marks as used for tuning.
TAU_SHARE = 0.2  # of the mean degree
VECTORS_PER_CLUSTER = 3
# Extra vectors stop where they would treble the time, which is sooner once a block outgrows 16 MB.
MOST_EXTRA_VECTORS = 48
MOST_BLOCK_FLOATS = 2**22

_FLAGS = {"n_clusters": "-k", "random_state": "--seed"}


@dataclass(frozen=True)
class Choice:
    kind: type[Estimator]
    reason: str
    rng: np.random.Generator
    """In the state that it would have if the user had made this choice."""
    settings: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)
    """For the chosen fit: covariates, or what was computed in choosing."""

    def estimator(self, asked: dict[str, Any]) -> Estimator:
        """Announce the chosen estimator, and give it those of the user's parameters that it has."""
        chosen = self.kind()
        defaults, method = chosen.get_params(), chosen.method
        shared = {name: v for name, v in asked.items() if name in defaults and name != "checkpoint"}
        chosen.set_params(**shared | self.settings)
        changed = {n: v for n, v in chosen.get_params().items() if not _same(v, defaults[n])}
        note(f"Auto: {self.reason}. To repeat: {_flags(method, changed)}")
        for name in "tau", "tame":
            if asked[name] and name not in defaults:
                note(f"--{name} does not apply to --method {method}, and is not used.")
        return chosen


def choose(
    graph: Graph, asked: dict[str, Any], covariates: Any, rng: np.random.Generator
) -> Choice:
    """``asked`` holds the parameters of `AutoSpectral`."""
    graph.require_nonnegative()
    if any(
        own is not None for own in (covariates, asked["covariate_columns"], asked["categorical"])
    ):
        from dblock.methods.casc import CovariateAssisted

        if graph.bipartite:
            raise InputError("Covariates need one set of nodes, and the graph is bipartite.")
        return Choice(
            CovariateAssisted, "there are covariates", rng, {}, {"covariates": covariates}
        )
    if graph.bipartite:
        from dblock.methods.disim import DiSim

        return Choice(DiSim, "the graph is bipartite", rng)
    return _by_spectrum(graph, asked, rng)


def _by_spectrum(whole: Graph, asked: dict[str, Any], rng: np.random.Generator) -> Choice:
    unused, stop = deepcopy(rng), Stopping(asked["tol"], asked["max_passes"])
    tame = heavy_tailed(whole) if asked["tame"] is None else asked["tame"]
    graph = tamed(whole) if tame else whole
    tau = _light_tau(graph) if asked["tau"] is None else asked["tau"]
    laplacian, settings = Laplacian(graph, tau, stop), {"tau": tau, "tame": tame}
    leading = laplacian.leading(asked["n_clusters"], "algebraic", rng)
    structure = structure_of(laplacian, leading, deepcopy(unused))

    if structure is Structure.FLOW:
        del leading
        return _flow(whole, asked, stop, unused)
    if structure is Structure.DISASSORTATIVE:
        del leading
        leading = laplacian.leading(asked["n_clusters"], "magnitude", rng := unused)
        reason, settings["disassortative"] = "the structure is disassortative", True
    elif leading.k == 1:
        reason = "there is one cluster"
    elif leading.gap:
        reason = "the spectrum has a clear gap at K"
    else:
        reason = "the spectrum has no clear gap at K"
        settings["vectors"] = _vector_count(leading.k, graph.n_nodes)
    if leading.rank:
        note(str(leading.rank))
    if tame and asked["tame"] is None:
        reason += ", and the weights are heavy-tailed"
    settings["n_clusters"] = leading.k
    return Choice(RegularizedSpectral, reason, rng, settings, {"found": leading.pairs})


@stage("flow")
def _flow(graph: Graph, asked: dict[str, Any], stop: Stopping, rng: np.random.Generator) -> Choice:
    from dblock.methods.hermitian import HermitianMLE

    if (k := asked["n_clusters"]) is None:
        rank = singular_rank(graph, asked["tau"], deepcopy(rng), stop)[1]
        k = max(rank.k, 2)
        note(str(rank) if rank.k > 1 else "Chose K=2: a flow has a source and a sink.")
    return Choice(
        HermitianMLE, "the structure lies in the edges' direction", rng, {"n_clusters": k}
    )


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
