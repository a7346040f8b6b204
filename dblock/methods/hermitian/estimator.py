"""Maximum likelihood on the directed stochastic block model (Cucuringu, Dong and Zhang)."""

from dataclasses import astuple, dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.clustering.refinement import MOST_STEPS, Refined, refine
from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.linalg.stopping import warn_unresolved
from dblock.methods.base import Estimator
from dblock.methods.direction import check_direction
from dblock.methods.fit import Fit, fitted
from dblock.methods.hermitian.algorithms import Rounded, learned, many_clusters, relaxed
from dblock.methods.hermitian.model import Arcs, Parameters, Weights
from dblock.methods.hermitian.screening import only_direction_matters
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.runtime.notes import Topic
from dblock.tall.export import export

SOLVERS = ("sdp", "spectral")
STARTS = ["net-flow", "total-flow", "both", "max-cut"]
UNDIRECTED_STARTS = ["total-flow", "max-cut"]
# Refinement can reach the clusters even from a start that saw only noise. This many nats a moved
# node give such a tie to the start whose embedding shows them.
MOVE_COST = 0.01
LEAST_SHARE = 0.32  # If the SDP's top vector holds no more of its solution, it singles out no cut.


@dataclass(frozen=True)
class _Attempt:
    """The clusters that one start leads to."""

    start: str
    rounded: Rounded
    refined: Refined

    @property
    def score(self) -> float:
        """A degree-corrected likelihood: the model's own ignores hubs, and chooses badly."""
        return self.refined.likelihood - MOVE_COST * self.refined.moved


@dataclass(eq=False, repr=False, kw_only=True)
class HermitianMLE(Estimator):
    """Clusters that differ in the density of their edges, in their direction, or in both.

    Parameters
    ----------
    n_clusters : int, optional
        By default 2, which is the paper's model.
    solver : "sdp" or "spectral"
        The relaxation for two clusters: Algorithm 3, or Algorithm 1.
    refine : bool
        Whether to move nodes, at the end, by a degree-corrected likelihood.
    p, q, eta : float, optional
        The chances of an edge within a cluster and between the two, and that an edge between
        them runs against the flow. Give all three, or none to have them learned.
    start : "net-flow", "total-flow", "both" or "max-cut", optional
        The matrix from which to begin. By default each is tried, and the likeliest result kept,
        unless the first finds a clear flow and the density of the edges shows nothing.
    tol, max_passes, stability, checkpoint, random_state
        As for `RegularizedSpectral`. They hold for each solve.

    Attributes
    ----------
    p_, q_, eta_ : float
        The parameters, as estimated from the final labels.
    flow_ : array of shape (K, K)
        The total weight from each cluster to each, without loops.
    source_ : int or None
        The cluster with the greatest net outflow, or None if none has any.
    start_ : str
        The start that won. ``likelihoods_`` holds the log-likelihood of each, up to a constant.
    embedding_ : array of shape (n, 2), or wider for more clusters
        The real and imaginary parts of the vectors that were clustered.
    labels_, confidence_, n_clusters_, n_passes_, converged_, result_

    Examples
    --------
    >>> upstream_to_downstream = np.kron([[1, 1], [0, 1]], np.ones((3, 3)))
    >>> model = HermitianMLE().fit(upstream_to_downstream)
    >>> model.labels_.tolist(), model.source_
    ([0, 0, 0, 1, 1, 1], 0)
    """

    method = "hermitian"
    revision = 2
    uses_direction = True

    solver: str = "sdp"
    refine: bool = True
    p: float | None = None
    q: float | None = None
    eta: float | None = None
    start: str | None = None

    def _fit(self, graph: Graph, rng: np.random.Generator) -> Fit:
        k = 2 if self.n_clusters is None else self.n_clusters
        self._check(graph, k)
        if self.n_clusters is None:
            note(
                "K is 2, as in the directed block model. Ask for more with -k (n_clusters).",
                Topic.K,
            )
        arcs = Arcs.of(graph, k, reciprocal=check_direction(graph))
        relax = partial(relaxed, arcs, self.solver, self._stopping)
        steps = MOST_STEPS if self.refine else 0

        likelihoods: dict[str, float] = {}
        best = None
        starts = self._starts(arcs)
        for name, weights in starts.items():  # section 5.1
            with stage(name):
                if k != 2:
                    rounded = many_clusters(arcs, weights, k, rng, self._stopping)
                elif self.p is not None:
                    rounded = relax(weights, rng)  # Algorithm 1 or 3
                else:
                    rounded = learned(arcs, relax, relax(weights, rng), rng)  # Algorithm 4
                fit = _Attempt(
                    name, rounded, refine(rounded.labels, arcs.rule(), rng, most_steps=steps)
                )
            likelihoods[name] = fit.refined.likelihood
            best = fit if best is None or fit.score > best.score else best
            is_first = name == "net-flow" and len(starts) > 1
            if is_first and only_direction_matters(arcs, fit.refined.labels, rng):
                note("Only the edges' direction shows clusters, so --start net-flow was enough.")
                break
        assert best is not None

        labels, spectrum = best.refined.labels, best.rounded.spectrum
        if k != 2 or self.solver == "spectral":
            self._warn_if_crowded(spectrum, arcs.adjacency)
        elif spectrum[0] < LEAST_SHARE:
            warn_unresolved()
        if len(likelihoods) > 1:
            note(f"The likeliest clusters came from --start {best.start}.")
        if self.refine:
            note(f"Refinement moved {best.refined.moved:,} nodes.")
        embedding, facts = (
            export(best.rounded.vectors),
            _estimates(arcs, labels) | {"start": best.start},
        )
        tried = pa.table({"start": list(likelihoods), "likelihood": list(likelihoods.values())})
        return Fit(
            labels,
            best.refined.confidence,
            embedding,
            spectrum,
            details=facts | {"starts": tried},
            attributes=fitted(**facts, likelihoods=likelihoods),
        )

    def _starts(self, arcs: Arcs) -> dict[str, Weights]:
        """The first matrices to try, by name."""
        if self.p is not None and self.q is not None and self.eta is not None:
            return {"given": Parameters(self.p, self.q, self.eta).weights()}
        names = STARTS if self.start is None else [self.start]
        if arcs.graph.symmetric:
            note("The graph is undirected, so only the density of edges can part its clusters.")
            names = [name for name in names if name in UNDIRECTED_STARTS] or UNDIRECTED_STARTS
        return {name: arcs.starts()[name] for name in names}

    def _check(self, graph: Graph, k: int) -> None:
        if self.solver not in SOLVERS:
            raise InputError(f"solver must be one of {', '.join(SOLVERS)}; it is {self.solver!r}.")
        if self.start not in (None, *STARTS):
            raise InputError(f"start must be one of {', '.join(STARTS)}; it is {self.start!r}.")
        if any(value is not None for value in (self.p, self.q, self.eta)):
            self._check_parameters(k)
        if graph.bipartite:
            raise InputError(
                "This method needs one set of nodes, and the graph is bipartite. "
                "Use --method disim (DiSim)."
            )
        graph.require_nonnegative()
        if graph.about_edges == graph.totals.loops:
            raise InputError("Every edge is a loop, and this method needs edges between nodes.")

    def _check_parameters(self, k: int) -> None:
        if None in (self.p, self.q, self.eta):
            raise InputError("Give all of p, q and eta, or none to have them learned.")
        if k != 2 or self.start is not None:
            raise InputError(
                "p, q and eta fix the matrix for two clusters. Leave them out, "
                f"or else leave out {'start' if k == 2 else '-k (n_clusters)'}."
            )
        for name, value in ("p", self.p), ("q", self.q), ("eta", self.eta):
            if not (isinstance(value, Real) and 0 < float(value) < 1):
                raise InputError(
                    f"{name} is a chance, and must lie strictly between 0 and 1, at which the "
                    f"likelihood's weights are infinite; it is {value!r}. For 0, try 1e-6."
                )
        if self.p == self.q and self.eta == 0.5:
            raise InputError("With p = q and eta = 0.5 there are no clusters. Change one of them.")


def _estimates(arcs: Arcs, labels: np.ndarray) -> dict[str, Any]:
    flow = arcs.flow(labels)
    p, q, eta = astuple(arcs.parameters(labels, flow))
    outflow = (flow - flow.T).sum(axis=1)
    source = int(outflow.argmax()) if outflow.max() > 1e-9 * flow.sum() else None
    which = "No cluster is a" if source is None else f"Cluster {source} is the"
    note(f"p={p:.3g}, q={q:.3g}, η={eta:.3g}. {which} source.")
    return {"p": p, "q": q, "eta": eta, "source": source, "flow": flow}
