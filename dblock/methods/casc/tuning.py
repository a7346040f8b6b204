"""The choice of form and of h (section 2.4), without a solve for each h.

The leading vectors of M + hXXᵀ, M being L or LL, lie close to the span of M's leading vectors,
X's leading vectors Q, and LQ. Projected on that span, the problem for each h is a small one.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.clustering.centres import best_centres, squared_distances
from dblock.linalg.operators import Operator
from dblock.methods.casc.axes import leading_axes
from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.runtime.job import current_job
from dblock.runtime.seeds import draw_seed
from dblock.tall.array import Tall
from dblock.tall.reductions import column_sums, gram

DEPENDENT = 1e-4  # What lies along a Gram eigenvalue this small is rounding, once it is whitened.
LEAST_GAP = 1e-3  # of the first eigenvalue: a tie would send an end of the interval to 0 or ∞
PROBES = 16
SAMPLE_ROWS = 5_000
SAMPLE_ROWS_PER_CLUSTER = 50


@dataclass(frozen=True)
class Directions:
    """The leading eigenpairs of XXᵀ, up to its numerical rank."""

    values: np.ndarray
    vectors: Tall

    @property
    def scores(self) -> Tall:
        return self.vectors * np.sqrt(self.values).astype(np.float32)


@dataclass(frozen=True)
class Projection:
    """M and XXᵀ in an orthonormal basis of the span, which is ``columns @ whiten``."""

    columns: Tall
    whiten: np.ndarray
    graph: np.ndarray
    covariates: np.ndarray

    def leading(self, h: float, count: int) -> np.ndarray:
        return np.linalg.eigh(self.graph + h * self.covariates)[1][:, ::-1][:, :count]

    def vectors(self, h: float, count: int) -> Tall:
        return self.columns @ (self.whiten @ self.leading(h, count))


def leading_directions(x: CovariateMatrix, count: int, rng: np.random.Generator) -> Directions:
    """The axes come from a sample, and all the rows then give their lengths."""
    axes = leading_axes(x, rng, count).vectors
    values, rotation = np.linalg.eigh(x.times(axes).sum(gram))
    values, right = values[::-1], axes @ rotation[:, ::-1]
    return Directions(values, x.times(right / np.sqrt(values)).keep())


def agreement(laplacian: Operator, y: Tall, rng: np.random.Generator) -> float:
    """By how many deviations tr(YᵀLY) exceeds its mean under shuffled rows, once Y is centred.

    Y is X on its leading directions. That mean and deviation follow from tr L, 1ᵀL1 and ‖L‖², which
    random probes estimate in the same pass.
    """
    n = len(y)
    y = y - (y.sum(column_sums) / n).astype(np.float32)
    probes = Tall.random(y.cuts, PROBES + 1, draw_seed(rng)).map(_signs_after_ones)
    block = probes.beside(y)
    forms, lengths = block.sum(_quadratic_forms, laplacian @ block)
    trace, norm = forms[1 : PROBES + 1].mean(), lengths[1 : PROBES + 1].mean()
    norm = max(norm - trace**2 / n, 0)  # Shuffling leaves an even diagonal's part as it is.
    scatter = y.inner(y)
    mean = scatter.trace() * (trace - forms[0] / n) / max(n - 1, 1)
    # The second term is the error of the probes' estimate of tr L.
    variance = 2 * norm * ((scatter**2).sum() + scatter.trace() ** 2 / PROBES) / n**2
    return float((forms[PROBES + 1 :].sum() - mean) / np.sqrt(variance)) if variance else 0.0


def project(
    laplacian: Operator, x: CovariateMatrix, leaders: Tall, directions: Tall, squared: bool
) -> Projection:
    """Three passes, whatever is asked of the projection afterwards."""
    once = (laplacian @ directions).keep()
    twice = (laplacian @ once).keep()
    columns = leaders.beside(directions, once)
    images = (laplacian @ leaders).beside(once, twice)
    overlap, graph = columns.sum(_moments, images, squared)
    lengths = np.sqrt(np.maximum(overlap.diagonal(), DEPENDENT))
    values, vectors = np.linalg.eigh(overlap / np.outer(lengths, lengths))
    sound = values > DEPENDENT
    whiten = vectors[:, sound] / np.sqrt(values[sound]) / lengths[:, None]
    loadings = x.inner(columns) @ whiten
    return Projection(columns, whiten, whiten.T @ graph @ whiten, loadings.T @ loadings)


def interval(graph: np.ndarray, covariates: np.ndarray, k: int) -> tuple[float, float]:
    """h_min and h_max, from the falling eigenvalues of M and the nonzero ones of XXᵀ."""
    graph, padded = np.append(graph, 0), np.append(covariates, 0)
    rank = min(k, len(covariates))
    graph_gap = np.clip(graph[k - 1] - graph[k], LEAST_GAP * graph[0], graph[0])
    covariate_gap = max(padded[rank - 1] - padded[rank], LEAST_GAP * covariates[0])
    return float(graph_gap / covariates[0]), float(graph[0] / covariate_gap)


def tuning_curve(projection: Projection, grid: np.ndarray, k: int) -> pa.Table:
    """For each h, how much of the graph and of the covariates the leading vectors U hold.

    M's first vector only follows the degrees. It is set aside, or else its fall from among the K
    leaders at a large h would swamp the changes that bear on clusters.
    """
    if len(projection.graph) > 1:
        rest = np.linalg.eigh(projection.graph)[1][:, :-1]
        small = (rest.T @ part @ rest for part in (projection.graph, projection.covariates))
        projection = Projection(projection.columns, projection.whiten @ rest, *small)
    rotations = [projection.leading(h, max(k - 1, 1)) for h in grid]
    graph = np.array([np.vdot(u, projection.graph @ u) for u in rotations])
    covariates = np.array([np.vdot(u, projection.covariates @ u) for u in rotations])
    balance = _to_unit_range(graph) + _to_unit_range(covariates)
    return pa.table({"h": grid, "graph": graph, "covariates": covariates, "balance": balance})


def sums_of_squares(
    projection: Projection, grid: np.ndarray, k: int, unit: bool, rng: np.random.Generator
) -> np.ndarray:
    """The paper's O(h), from k-means on a sample of the rows."""
    n, job = len(projection.columns), current_job()
    size = min(max(SAMPLE_ROWS, SAMPLE_ROWS_PER_CLUSTER * k), n)
    sample = job.share(projection.columns.take(np.sort(rng.choice(n, size, replace=False))))
    rotations = [job.share(projection.whiten @ projection.leading(h, k)) for h in grid]
    within = partial(_within_clusters, sample, unit, draw_seed(rng))
    return np.array(job.map(within, rotations, phase="Tuning h")) * n / size


def _within_clusters(sample: Any, unit: bool, seed: int, rotation: Any) -> float:
    points = sample[:] @ rotation[:].astype(np.float32)
    if unit:
        points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-30)
    centres = best_centres(points, points.shape[1], np.random.default_rng(seed))
    return float(squared_distances(points, centres).min(axis=1).sum(dtype=np.float64))


def _to_unit_range(values: np.ndarray) -> np.ndarray:
    spread = np.ptp(values)
    return (values - values.min()) / spread if spread > 0 else np.zeros(len(values))


def _signs_after_ones(block: np.ndarray) -> np.ndarray:
    signs = np.copysign(np.float32(1), block)
    signs[:, 0] = 1
    return signs


def _quadratic_forms(block: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return column_sums(block * image), column_sums(image * image)


def _moments(block: np.ndarray, image: np.ndarray, squared: bool) -> tuple[np.ndarray, np.ndarray]:
    return gram(block), gram(image) if squared else gram(block, image)
