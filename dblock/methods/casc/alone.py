"""The default's clusters of the graph alone, against which covariates are weighed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.graph.filtering import without_loops
from dblock.graph.graph import Graph
from dblock.graph.weights import tamed
from dblock.linalg.eigen.spectra import as_start
from dblock.methods.routing.routes import choose
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.tall.array import Tall

_DEFAULTS = {"levels": None, "tame": None, "refine": True}  # as in `AutoSpectral`


@dataclass(frozen=True)
class Clustering:
    """What one form finds. The form "graph" is the default without covariates."""

    form: str
    labels: np.ndarray
    confidence: np.ndarray
    embedding: Tall
    eigenvalues: np.ndarray
    spectrum: np.ndarray
    h: float | None = None
    curve: Any = None

    @property
    def k(self) -> int:
        return int(self.labels.max()) + 1


@stage("alone")
def graph_alone(
    graph: Graph, asked: dict[str, Any], rng: np.random.Generator
) -> tuple[Clustering, Graph]:
    """The labels that `AutoSpectral` gives from this ``rng``, and the graph as it weighs it."""
    best = choose(graph, asked | _DEFAULTS, rng)
    model = best.estimator
    note(f"The graph alone goes to --method {model.method}: {best.reason}.")
    fit = best.finish()
    embedding = as_start(Tall.of(fit.embedding, graph.row_cuts))  # A large one waits in scratch.
    values = fit.spectrum[: embedding.width], fit.spectrum
    clustering = Clustering("graph", fit.labels, fit.confidence, embedding, *values, h=0.0)
    graph = without_loops(graph)
    return clustering, tamed(graph) if model.get_params()["tame"] else graph
