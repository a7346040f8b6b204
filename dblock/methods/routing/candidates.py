"""The default's candidates: each is a method with its settings, and the clusters that it finds."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from dblock.clustering.block_model import BlockModel, one_way
from dblock.clustering.blocks import block_weights
from dblock.clustering.multilevel.coarse import block_model
from dblock.clustering.multilevel.communities import Communities
from dblock.clustering.multilevel.moves import compacted
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import check_undirected
from dblock.linalg.stopping import Stopping
from dblock.methods.base import Estimator
from dblock.methods.direction import listed_once
from dblock.methods.fit import Fit
from dblock.methods.hierarchical import HierarchicalSpectral
from dblock.methods.laplacian import Laplacian
from dblock.resume.iteration import stage
from dblock.runtime.job import current_job, note, unnoted

E = TypeVar("E", bound=Estimator)

MOST_SOLVED = 256  # For more clusters than this, the graph's own eigenvectors cost too much.


@dataclass(frozen=True, eq=False)
class Candidate:
    estimator: Estimator
    reason: str
    labels: np.ndarray
    """The clusters of the nodes in the large components, and -1 for all other nodes."""
    model: BlockModel
    has_communities: bool
    """Whether the graph shows that these clusters link within themselves."""
    finish: Callable[[], Fit]
    """For the candidate that wins: complete its fit, and give its notes and warnings."""
    direction: float = 0.0
    """The log-likelihood that the direction of the edges adds, where that was looked at."""

    @property
    def merit(self) -> tuple[int, int]:
        """Scores compare only among candidates that place as many nodes. Equal clusters tie."""
        return int(self.model.sizes.sum()), round(self.model.score + self.direction)

    @property
    def over_chance(self) -> float:
        """What the clusters explain, over what their labels cost."""
        return self.model.over_chance + self.direction / (self.model.label_cost or np.inf)


@dataclass(frozen=True, eq=False)
class Search:
    """What all candidates start from."""

    graph: Graph
    asked: dict[str, Any]
    laplacian: Laplacian
    communities: Communities
    rng: np.random.Generator
    rng_at_start: np.random.Generator
    """Each candidate draws from a copy, as it would if the user had named it."""

    @classmethod
    def of(cls, graph: Graph, asked: dict[str, Any], rng: np.random.Generator) -> Self:
        graph.require_nonnegative()
        stop, rng_at_start = Stopping(asked["tol"], asked["max_passes"]), deepcopy(rng)
        laplacian = Laplacian.for_real_graphs(graph, asked["tau"], asked["tame"], stop)
        communities = Communities.of(laplacian.graph, asked["n_clusters"], asked["refine"], rng)
        return cls(graph, asked, laplacian, communities, rng, rng_at_start)

    @property
    def k(self) -> int | None:
        return self.asked["n_clusters"]

    @property
    def is_clear(self) -> bool:
        """Whether the communities leave the spectrum nothing to find."""
        communities, k = self.communities, self.k
        if max(k or 0, communities.components.n_large) > MOST_SOLVED:
            return True
        if k and k <= communities.components.n_large:
            return True
        return communities.is_clear and not self.runs_one_way

    @cached_property
    def has_direction(self) -> bool:
        return self.graph.directed and not listed_once(self.graph)

    @cached_property
    def runs_one_way(self) -> bool:
        """Whether the direction of the edges between communities says half as much as they do."""
        model = self.communities.model
        return (
            self.direction(self.communities.labels)
            > min(model.explained, np.log(2) * model.edges) / 2
        )

    def direction(self, labels: np.ndarray) -> float:
        """The log-likelihood that the direction of the edges between clusters adds."""
        return one_way(self.arcs(labels)) if self.has_direction else 0.0

    def arcs(self, labels: np.ndarray) -> Any:
        """The edges from each cluster to each."""
        weights = block_weights(self.laplacian.graph, labels, labels).tocsr()
        return weights.astype(np.float64) / self.communities.level.noise

    def with_direction(self, candidate: Candidate) -> Candidate:
        return replace(candidate, direction=self.direction(candidate.labels))

    def from_sweep(self, *, shown: bool = True) -> Candidate:
        """The sweep's communities. ``shown`` is false if they are no better than chance."""
        estimator, communities = self._estimator(HierarchicalSpectral, {}), self.communities
        unshown = "K was given" if self.k else "the graph is too sparse to compare with chance"
        reason = "the graph has communities" if shown else unshown

        def finish() -> Fit:
            check_undirected(self.graph)
            return estimator._fit_around(self.laplacian, communities, self.rng)

        return Candidate(estimator, reason, communities.labels, communities.model, shown, finish)

    def fitted(
        self, kind: type[Estimator], reason: str, *, has_communities: bool = False, **settings: Any
    ) -> Candidate:
        """Fit a method now, and hold back all that it says."""
        job, estimator = current_job(), self._estimator(kind, settings)
        name = "-".join([kind.method, *map(str, settings.values())])
        before = job.residual, job.converged
        with stage(name), unnoted() as notes, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rng = deepcopy(self.rng_at_start)
            fit = estimator._fit_components(self.graph, rng, is_chosen=self.k is None)
        solves, (job.residual, job.converged) = (job.residual, job.converged), before

        def finish() -> Fit:
            job.residual, job.converged = solves
            for text in notes:
                note(text, text.topic)
            for warning in caught:
                warnings.warn(warning.message, stacklevel=2)
            return fit

        labels = compacted(np.where(self.communities.components.in_large, fit.labels, -1))
        model = block_model(self.communities.level, labels)
        return Candidate(estimator, reason, labels, model, has_communities, finish)

    def _estimator(self, kind: type[E], settings: dict[str, Any]) -> E:
        weighing = {"tau": self.laplacian.tau, "tame": self.laplacian.tamed}
        return kind._with_known(self.asked | weighing | settings)
