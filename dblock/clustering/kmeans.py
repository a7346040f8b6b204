"""k-means of a tall array: a start from a sample, then dask-ml's Lloyd steps on all rows."""

from collections.abc import Callable
from dataclasses import dataclass

import dask.config
import numpy as np

from dblock.clustering.centres import (
    best_centres,
    lloyd,
    nearest_centres,
    nearest_labels,
    spread_start,
    squared_distances,
)
from dblock.graph.components import number_by_size, size_ranks
from dblock.runtime.job import current_job
from dblock.tall.array import Tall
from dblock.tall.export import to_dask

SAMPLE_ROWS = 20_000
SAMPLE_ROWS_PER_CLUSTER = 50
FINE_ROWS_PER_CLUSTER = 15
MOST_STEPS = 30
SETTLED = 2e-3  # a centre's squared movement in a step, over a row's squared distance from it
MOST_REPAIRS = 3


@dataclass(frozen=True)
class Clusters:
    labels: np.ndarray
    """From 0 by falling size, and -1 for the rows that were left out."""
    centres: np.ndarray
    confidence: np.ndarray
    """One less the distance to the row's centre over that to the next nearest; 0 if left out."""
    inertia: float
    """The sum of squared distances to the centres."""


def kmeans(
    x: Tall,
    k: int,
    rng: np.random.Generator,
    placed: np.ndarray | None = None,
    start: Callable[[np.ndarray, int, np.random.Generator], np.ndarray] = best_centres,
    *,
    rough: bool = False,
) -> Clusters:
    """Cluster the rows at which ``placed`` is true. Too few distinct rows give fewer clusters.

    ``rough`` keeps the sample's centres, and so spares the memory that importing dask-ml takes.
    """
    current_job().progress.phase("Clustering")
    placed = np.ones(len(x), bool) if placed is None else placed
    labels, confidence = np.full(len(x), -1, np.int32), np.zeros(len(x), np.float32)
    if not placed.any():
        return Clusters(labels, np.empty((0, x.width), x.dtype), confidence, 0.0)
    rows = x.compress(placed).keep()
    size = min(max(SAMPLE_ROWS, SAMPLE_ROWS_PER_CLUSTER * k), len(rows))
    sample = rows.take(np.sort(rng.choice(len(rows), size, replace=False)))
    centres = start(sample, min(k, size), rng)
    tol = SETTLED * len(centres) * float(squared_distances(sample, centres).min(axis=1).mean())

    takes_steps = size < len(rows) and not rough
    for repairs_left in range(MOST_REPAIRS, -1, -1):
        if takes_steps:
            centres = _lloyd_steps(rows, centres, tol)
        nearest, errors, sureness = map(
            np.concatenate, zip(*rows.collect(nearest_centres, centres), strict=True)
        )
        empty = np.bincount(nearest, minlength=len(centres)) == 0
        if not (empty.any() and repairs_left and takes_steps):
            break
        # dask-ml sends the centre of an empty cluster to the origin. Move it to an outlying row.
        centres[empty] = rows.take(np.sort(np.argpartition(errors, -empty.sum())[-empty.sum() :]))

    ranks = size_ranks(nearest)
    labels[placed], confidence[placed] = ranks[nearest], sureness
    order = np.argsort(ranks[:-1])[: int((~empty).sum())]
    return Clusters(labels, centres[order], confidence, float(errors.sum(dtype=np.float64)))


def fine_kmeans(x: Tall, k: int, rng: np.random.Generator, placed: np.ndarray) -> np.ndarray:
    """Labels for clusters that will be merged, and so need only a small sample's centres."""
    rows = np.flatnonzero(placed)
    sample = x.take(
        np.sort(rng.choice(rows, min(FINE_ROWS_PER_CLUSTER * k + 2000, len(rows)), False))
    )
    centres = lloyd(sample, spread_start(sample, min(k, len(sample)), rng))[0]
    nearest = np.concatenate(x.collect(nearest_labels, centres))
    return number_by_size(np.where(placed, nearest, -1))


def _lloyd_steps(rows: Tall, centres: np.ndarray, tol: float) -> np.ndarray:
    """One step a call, since dask-ml throws away the step at which it meets its own tolerance."""
    from dask_ml.cluster.k_means import k_means  # It takes seconds to import.

    points = to_dask(rows)
    with dask.config.set(num_workers=current_job().plan.threads):
        for _ in range(MOST_STEPS):
            before, centres = centres, k_means(points, len(centres), centres, max_iter=1, tol=0)[1]
            if ((centres - before) ** 2).sum() <= tol:
                break
    return centres
