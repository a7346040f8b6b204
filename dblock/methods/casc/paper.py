"""The paper's three forms (section 2)."""

from typing import Any

import numpy as np

from dblock.clustering.components import in_support
from dblock.clustering.kmeans import kmeans
from dblock.graph.graph import Graph
from dblock.linalg.eigen.spectra import (
    Eigenpairs,
    SingularTriplets,
    eigenpairs,
    singular_triplets,
    warn_if_crowded,
)
from dblock.linalg.eigen.subspace import block_width
from dblock.linalg.laplacians import undirected_degrees
from dblock.linalg.operators import LowRank, Operator
from dblock.linalg.stopping import Stopping
from dblock.methods.casc.alone import Clustering
from dblock.methods.casc.axes import axes_bytes
from dblock.methods.casc.choice import choose
from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.runtime.job import current_job
from dblock.tall.array import Tall, unit_rows


def papers_bytes(x: CovariateMatrix, k: int) -> int:
    """The memory that `papers_form` takes for the columns of X, most of all in tuning h."""
    width = block_width(k, x.shape[0], x.dtype) + 2 * (k + 1)
    return max(x.inner_bytes(width), axes_bytes(x, k + 1))


def papers_form(
    graph: Graph,
    laplacian: Operator,
    x: CovariateMatrix,
    k: int,
    asked: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[Clustering, float]:
    """The clusters, and the covariates' agreement. ``asked`` holds the estimator's parameters."""
    current_job().hold(papers_bytes(x, k))
    stop, choice = Stopping(asked["tol"], asked["max_passes"]), choose(laplacian, x, k, asked, rng)
    form, h, agreement, curve = choice.form, choice.h, choice.agreement, choice.curve

    solution: Eigenpairs | SingularTriplets  # steps 1 and 2: the matrix, and its leading vectors
    if form == "cca":
        solution = singular_triplets(laplacian @ x, choice.rank, rng, stop)
    elif form == "squared":
        matrix = laplacian @ laplacian + LowRank(x, h or 0)
        solution = eigenpairs(matrix, k, rng, stop.halved(), start=choice.start, squared=True)
    else:
        solution = eigenpairs(laplacian + LowRank(x, h or 0), k, rng, stop, start=choice.start)
    values, spectrum = solution.values, solution.spectrum
    if k != 1:
        warn_if_crowded(spectrum, laplacian, stop)
    vectors = solution.vectors if isinstance(solution, Eigenpairs) else solution.left.keep()
    vectors = _with_isolated(vectors, values, x, h, undirected_degrees(graph) == 0)
    del solution, choice

    # Fewer vectors than clusters need their lengths to tell the clusters apart.
    points = unit_rows(vectors) if asked["normalize_rows"] and vectors.width == k else vectors
    clusters = kmeans(points, k, rng, _placed(graph, vectors, x.described, h))  # steps 3 and 4
    labelled = clusters.labels, clusters.confidence, vectors
    return Clustering(form, *labelled, values, spectrum, h, curve), agreement


def _with_isolated(
    vectors: Tall, values: np.ndarray, x: CovariateMatrix, h: float | None, isolated: np.ndarray
) -> Tall:
    """The row of a node with no edges is hxXᵀU/λ, which may be less than the solver's error."""
    if not (h and isolated.any()):
        return vectors
    exact = x.times(h * x.inner(vectors) / np.where(values > 1e-6 * values[0], values, np.inf))
    return Tall.of(isolated[:, None], vectors.cuts).map(np.where, exact, vectors).keep()


def _placed(graph: Graph, vectors: Tall, described: np.ndarray, h: float | None) -> np.ndarray:
    """The nodes that the graph's vectors touch, or that covariates reach along edges."""
    if h and described.all():
        return described
    components, degrees = graph.components(), undirected_degrees(graph)
    placed = in_support(vectors, components, degrees)
    if h == 0:
        return placed
    reached = (np.bincount(components, described) > 0)[components]
    return reached & (degrees > 0) if h is None else reached | placed
