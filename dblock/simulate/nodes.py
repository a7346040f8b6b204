"""What a block model draws for each node."""

import numpy as np

from dblock.simulate.checks import check_range


def draw_labels(
    n_nodes: int, n_clusters: int, rng: np.random.Generator, imbalance: float = 1.0
) -> np.ndarray:
    """Shuffled labels of clusters whose sizes fall geometrically, by ``imbalance`` in all."""
    check_range("imbalance", imbalance, 1)
    shares = np.geomspace(1, 1 / imbalance, n_clusters)
    exact = 1 + (n_nodes - n_clusters) * shares / shares.sum()  # No cluster is empty.
    sizes = exact.astype(int)
    sizes[: n_nodes - sizes.sum()] += 1
    return rng.permutation(np.repeat(np.arange(n_clusters, dtype=np.int32), sizes))


def draw_propensities(n_nodes: int, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Degree corrections θ, log-uniform from 1 / ``spread`` to 1."""
    check_range("spread", spread, 1, 10**6)
    return np.float32(spread) ** -rng.random(n_nodes, np.float32)


def draw_moves(
    labels: np.ndarray, n_clusters: int, share: float, rng: np.random.Generator
) -> np.ndarray:
    """``labels``, with each node moved to another cluster with probability ``share``."""
    moved = labels.copy()
    if n_clusters > 1:
        movers = np.flatnonzero(rng.random(len(labels)) < share)
        moved[movers] = (moved[movers] + rng.integers(1, n_clusters, len(movers))) % n_clusters
    return moved
