"""Covariates can still place the nodes that the graph alone leaves out."""

from dataclasses import replace

import numpy as np

from dblock.clustering.centres import nearest_centres
from dblock.graph.components import number_by_size
from dblock.methods.casc.alone import Clustering
from dblock.methods.casc.axes import Axes
from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.methods.casc.evidence import members_of
from dblock.runtime.job import note
from dblock.tall.array import Tall

LEAST_SKILL = 0.5  # the share of the way from guessing the largest cluster to being always right


def with_strays(alone: Clustering, x: CovariateMatrix, axes: Axes) -> Clustering:
    """Give them the cluster with the nearest mean, if that rule is right for the other nodes."""
    strays, known = x.described & (alone.labels < 0), np.where(x.described, alone.labels, -1)
    if not strays.any() or known.max() < 0:
        return alone
    scores, tall_known = x.times(axes.vectors), Tall.of(known, x.cuts)
    sizes = np.bincount(known[known >= 0])
    sums = scores.sum(_sums, tall_known, len(sizes))
    means = (sums / np.maximum(sizes, 1)[:, None]).astype(np.float32)
    parts = zip(*scores.collect(_nearest, tall_known, means, sizes), strict=True)
    nearest, _, confidence = map(np.concatenate, parts)
    right, guess = np.mean((nearest == known)[known >= 0]), sizes.max() / sizes.sum()
    useful = right - guess >= LEAST_SKILL * (1 - guess)
    note(
        f"Covariates {'place' if useful else 'do not place'} the {strays.sum():,} nodes that the "
        f"graph leaves out: they tell the cluster of {right:.0%} of the others."
    )
    if not useful:
        return alone
    labels = number_by_size(np.where(strays, nearest, alone.labels))
    return replace(alone, labels=labels, confidence=np.where(strays, confidence, alone.confidence))


def _sums(scores: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    return members_of(labels, k) @ scores


def _nearest(
    scores: np.ndarray, labels: np.ndarray, means: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row is left out of its own cluster's mean."""
    without_one = (sizes / np.maximum(sizes - 1, 1)) ** 2

    def stretch(rows: slice, distances: np.ndarray) -> None:
        placed = labels[rows] >= 0
        clusters = labels[rows][placed]
        distances[:, sizes == 0] = np.inf
        distances[placed, clusters] *= without_one[clusters]

    return nearest_centres(scores, means, stretch)
