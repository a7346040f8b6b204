"""The default's clusters of the graph alone, against which covariates are weighed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.graph.graph import Graph
from dblock.graph.weights import tamed
from dblock.linalg.eigen.spectra import as_start
from dblock.methods.routing.routes import choose
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.tall.array import Tall

_DEFAULTS = {"levels": None, "tame": None, "refine": True}  # those of `AutoSpectral`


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
    choice = choose(graph, asked | _DEFAULTS, rng)
    model = choice.estimator(asked | _DEFAULTS)
    note(f"The graph alone goes to --method {model.method}, since {choice.reason}.")
    model._fit(graph, choice.rng, **choice.inputs)
    embedding = as_start(Tall.of(model.embedding_, graph.row_cuts))  # A large one waits in scratch.
    values = model.spectrum_[: embedding.width], model.spectrum_
    found = Clustering("graph", model.labels_, model.confidence_, embedding, *values, h=0.0)
    return found, tamed(graph) if choice.settings.get("tame") else graph
