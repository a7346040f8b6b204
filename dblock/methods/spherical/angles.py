"""From positions to spherical coordinates."""

import numpy as np

from dblock.tall.array import Tall, unit_rows


def angles(positions: Tall) -> Tall:
    """Equations 3.1 and 3.2, less π/2 from the first angle and π from the others.

    So noise has mean 0, and the first angle jumps at the back of the sphere, where no node is.
    """
    return positions.map(_angles)


def facing_forward(positions: Tall, placed: np.ndarray, count: int) -> Tall:
    """Reflect the first ``count`` coordinates so that their mean direction is the first axis.

    The angles are singular where the first two coordinates are 0. Whole clusters lie there if the
    first vector dwells on one part of the graph.
    """
    weights = Tall.of(placed.astype(np.float32)[:, None], positions.cuts)
    mean = weights.inner(unit_rows(positions))[0]
    mean[count:] = 0
    if not mean.any():
        return positions
    normal = mean / np.linalg.norm(mean)
    sign = np.copysign(1, normal[0])
    normal[0] += sign
    reflection = np.eye(len(mean)) - 2 * np.outer(normal, normal) / (normal @ normal)
    reflection[:, 0] *= -sign
    return positions @ reflection


def combined(sending: Tall, receiving: Tall) -> Tall:
    """One position for each node of a directed graph: the sum of its two, turned to agree."""
    left, _, right = np.linalg.svd(receiving.inner(sending))
    return sending + receiving @ (left @ right)


def _angles(block: np.ndarray) -> np.ndarray:
    if block.shape[1] == 1:  # All lie on one ray.
        return np.zeros_like(block)
    radii = np.sqrt(np.cumsum(np.square(block[:, :-1], dtype=np.float64), axis=1))
    theta = -2 * np.arctan2(block[:, 1:], radii)
    theta[:, 0] = -np.arctan2(block[:, 1], block[:, 0])
    return theta.astype(np.float32)
