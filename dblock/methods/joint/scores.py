"""Each graph in the shared coordinates: its scores, its weights between clusters, its distances."""

from itertools import combinations_with_replacement

import numpy as np

from dblock.clustering.blocks import block_weights
from dblock.graph.cohort import Cohort, Stack
from dblock.methods.joint.squares import Copies, adjacency_of
from dblock.tall.array import Tall
from dblock.tall.blocks import Blocks

DEVIATIONS, LEAST_REMOTENESS = 3.5, 1.5  # A graph stands out if it passes both.
TILE = 64  # graphs, whose scores fit in a processor's cache


def images(stack: Stack, scales: np.ndarray, vectors: Tall, *, reverse: bool = False) -> Tall:
    """A_g·V for each graph of a stack, one below another."""
    copies, a = Copies.of(stack, scales), adjacency_of(stack)
    return (a.H if reverse else a) @ (copies @ vectors.recut(copies.column_cuts))


def score_matrices(cohort: Cohort, scales: np.ndarray, vectors: Tall) -> np.ndarray:
    """VᵀA_gV for each graph, which is MASE's R_g."""
    scores = np.zeros((len(scales), vectors.width, vectors.width))
    for stack, graphs in cohort.each():
        recut = vectors.recut(Copies.of(stack, scales[graphs]).column_cuts)
        image = images(stack, scales[graphs], recut)
        scores[graphs] = Blocks(image.blocks, image.lineage).sum(_scores, recut)
    return scores


def weights_by_graph(cohort: Cohort, labels: np.ndarray) -> np.ndarray:
    """ZᵀA_gZ for each graph, unscaled."""
    k = int(labels.max()) + 1
    weights = np.zeros((len(cohort.names), k, k))
    for stack, graphs in cohort.each():
        firsts = k * np.arange(stack.count, dtype=np.int32)[:, None]
        rows = np.where(labels < 0, -1, labels + firsts).ravel()
        sums = block_weights(stack, rows, np.tile(labels, stack.count))
        weights[graphs] = sums.toarray().reshape(-1, k, k)
    return weights


def distances_between(scores: np.ndarray) -> np.ndarray:
    """They are written a tile at a time, so that no second G × G array is held."""
    from scipy.spatial.distance import cdist

    points, distances = scores.reshape(len(scores), -1), np.empty((len(scores),) * 2)
    for rows, columns in combinations_with_replacement(_runs(len(points)), 2):
        tile = cdist(points[rows], points[columns])
        distances[rows, columns], distances[columns, rows] = tile, tile.T
    return distances


def nearest_of(distances: np.ndarray) -> np.ndarray:
    """Each graph's nearest other graph."""
    nearest = np.empty(len(distances), np.int64)
    for rows in _runs(len(distances)):
        others = distances[rows].copy()
        np.fill_diagonal(others[:, rows], np.inf)
        nearest[rows] = others.argmin(axis=1)
    return nearest


def remoteness_of(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each graph's distance from its nearest few, over the usual one; and whether it stands out.

    The few are a tenth of the cohort, so that a group of like graphs does not stand out as a whole.
    """
    rank = min(max(len(distances) // 10, 2), len(distances) - 1)
    reach = np.array([np.partition(row, rank)[rank] for row in distances])
    remoteness = reach / (np.median(reach) or reach.mean() or 1)
    spread = 1.4826 * np.median(np.abs(remoteness - 1))  # a normal's deviation, from its median one
    return remoteness, remoteness > max(1 + DEVIATIONS * spread, LEAST_REMOTENESS)


def _runs(count: int) -> list[slice]:
    return [slice(first, first + TILE) for first in range(0, count, TILE)]


def _scores(image: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return vectors.T.astype(np.float64) @ image.reshape(-1, *vectors.shape)
