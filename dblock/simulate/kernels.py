"""Independent Bernoulli trials in time proportional to their successes.

Both kernels jump from one candidate to the next by a geometric step, drawn for an upper bound of
the probabilities, and keep the candidate with its own probability over that bound. This is exact
for every probability up to 1, and no pair comes twice.
"""

import math

import numpy as np

from dblock.runtime.compiled import kernel


def room_for(expected: float) -> np.ndarray:
    """Two rows for the ends of edges. A sum of trials passes this length once in 10²⁰ times."""
    return np.empty((2, int(expected + 10 * math.sqrt(expected)) + 50), np.int32)


@kernel()
def sample_tile(
    rng: np.random.Generator,
    rate: float,
    row_weights: np.ndarray,
    column_weights: np.ndarray,
    diagonal: int,
    edges: np.ndarray,
) -> int:
    """Join i to each j > i + diagonal with probability rate × their weights, which are at most 1.

    Fills ``edges`` with positions in the tile, and returns their count.
    """
    count = 0
    for i in range(len(row_weights)):
        scale = rate * row_weights[i]
        bound = min(scale, 1.0)
        if bound <= 0:
            continue
        mean_jump = -1 / np.log1p(-bound)
        j = max(i + diagonal, -1)
        while count < edges.shape[1]:
            jump = rng.standard_exponential() * mean_jump
            if jump >= len(column_weights) - j - 1:
                break
            j += 1 + int(jump)
            edges[0, count], edges[1, count] = i, j
            count += rng.random() * bound < scale * column_weights[j]  # no branch to mispredict
    return count


@kernel()
def sample_neighbours(
    rng: np.random.Generator,
    voxels: np.ndarray,
    volume: np.ndarray,
    steps: np.ndarray,
    chances: np.ndarray,
    crossing: float,
    edges: np.ndarray,
) -> int:
    """Join each voxel to the one a step away with that step's chance. The chances must not rise.

    ``volume[x, y, z]`` is a voxel's node and region, or -1. Fills ``edges``, and returns their
    count.
    """
    mean_jumps = -1 / np.log1p(-chances)
    width, depth, height, _ = volume.shape
    count = 0
    for x0, y0, z0 in voxels:
        node, region = volume[x0, y0, z0, 0], volume[x0, y0, z0, 1]
        step = 0
        while step < len(steps) and count < edges.shape[1]:
            bound = chances[step]
            jump = rng.standard_exponential() * mean_jumps[step]
            if jump >= len(steps) - step:
                break
            step += int(jump)
            x, y, z = x0 + steps[step, 0], y0 + steps[step, 1], z0 + steps[step, 2]
            if x < width and 0 <= y < depth and 0 <= z < height and volume[x, y, z, 0] >= 0:
                chance = chances[step] * (1.0 if volume[x, y, z, 1] == region else crossing)
                edges[0, count], edges[1, count] = node, volume[x, y, z, 0]
                count += rng.random() * bound < chance
            step += 1
    return count
