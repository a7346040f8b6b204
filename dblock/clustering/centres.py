"""k-means on points that fit in one task: the sample from which the blocked k-means starts."""

from collections.abc import Callable

import numpy as np

from dblock.runtime.stops import check_stop
from dblock.tall.reductions import CACHED_ROWS

MOST_STEPS = 100
SETTLED = 1e-4  # the relative fall in the sum of squares at which Lloyd's steps stop
# Extra k-means++ starts are tried while points × dimensions × clusters × starts stays under this.
START_BUDGET = 4e7
MOST_STARTS = 10


def best_centres(points: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """The best of Lloyd's optima from a pivoted start and, where they are cheap, random ones."""
    starts = [pivoted_start(points, k)] if k <= points.shape[1] else []
    extra = min(int(START_BUDGET / (points.size * k)), MOST_STARTS)
    starts += [spread_start(points, k, rng) for _ in range(max(extra, 1 - len(starts)))]
    return min((lloyd(points, centres) for centres in starts), key=lambda run: run[1])[0]


def pivoted_start(points: np.ndarray, k: int) -> np.ndarray:
    """The k rows that a column-pivoted QR of the transpose picks first.

    The clusters of a spectral embedding are nearly orthogonal, so taking each time the row that
    is farthest from the span of those before takes one from each. Random starts miss some.
    """
    remaining = np.einsum("ij,ij->i", points, points)
    basis = np.zeros((k, points.shape[1]), points.dtype)
    pivots = []
    for step in range(k):
        pivots.append(pivot := remaining.argmax())
        direction = points[pivot] - basis.T @ (basis @ points[pivot])
        basis[step] = direction / max(float(np.linalg.norm(direction)), 1e-12)
        remaining -= (points @ basis[step]) ** 2
    return points[pivots]


def spread_start(points: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Greedy k-means++: each centre is the best of a few drawn by squared distance."""
    chosen = [int(rng.integers(len(points)))]
    nearest = squared_distances(points, points[chosen])[:, 0]
    for _ in range(k - 1):
        check_stop()
        mass = nearest.cumsum(dtype=np.float64)
        drawn = np.searchsorted(mass, rng.random(2 + int(np.log(k))) * mass[-1])
        trials = np.minimum(squared_distances(points, points[drawn]), nearest[:, None])
        best = trials.sum(axis=0).argmin()
        chosen.append(drawn[best])
        nearest = trials[:, best]
    return points[chosen]


def lloyd(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, float]:
    """Lloyd's steps to a local optimum: its centres and its sum of squares."""
    lengths, before = np.einsum("ij,ij->i", points, points), np.inf
    for _ in range(MOST_STEPS):
        check_stop()
        scores = closeness(points, centres)
        labels = scores.argmax(axis=1)
        errors = np.maximum(lengths - 2 * scores[np.arange(len(points)), labels], 0)
        inertia = float(errors.sum(dtype=np.float64))
        sizes = np.bincount(labels, minlength=len(centres))
        starts = (sizes.cumsum() - sizes)[sizes > 0]
        centres = centres.copy()
        sums = np.add.reduceat(points[labels.argsort(kind="stable")], starts)
        centres[sizes > 0] = sums / sizes[sizes > 0, None]
        if empty := int((sizes == 0).sum()):  # These move to the points that fit worst.
            centres[sizes == 0] = points[np.argsort(-errors, kind="stable")[:empty]]
        if inertia >= before * (1 - SETTLED):
            break
        before = inertia
    return centres, inertia


def closeness(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """x·c − ‖c‖²/2, which is largest at the nearest centre."""
    scores = points @ centres.T
    scores -= np.einsum("ij,ij->i", centres, centres) / 2
    return scores


def squared_distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    distances = points @ (-2 * centres.T)
    distances += np.einsum("ij,ij->i", centres, centres)
    distances += np.einsum("ij,ij->i", points, points)[:, None]
    return np.maximum(distances, 0, out=distances)


def nearest_centres(
    points: np.ndarray,
    centres: np.ndarray,
    stretch: Callable[[slice, np.ndarray], None] | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's nearest centre, its squared distance from it, and its confidence.

    That is one less the distance to this centre over the distance to the next. ``stretch`` may
    first change the squared distances of some rows.
    """
    nearest, (first, second) = (
        np.empty(len(points), np.int32),
        np.empty((2, len(points)), points.dtype),
    )
    for start in range(0, len(points), CACHED_ROWS):
        rows = slice(start, start + CACHED_ROWS)
        distances = squared_distances(points[rows], centres)
        if stretch:
            stretch(rows, distances)
        nearest[rows] = distances.argmin(axis=1)
        places = np.arange(len(distances)), nearest[rows]
        first[rows], distances[places] = distances[places], np.inf
        second[rows] = distances.min(axis=1)
    return nearest, first, 1 - np.sqrt(np.minimum(first / np.maximum(second, 1e-30), 1))


def nearest_labels(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return nearest_centres(points, centres)[0]
