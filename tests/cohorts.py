"""Small cohorts with known clusters."""

import numpy as np
import pandas as pd


def sampled(chances, rng, directed=False):
    drawn = (rng.random(chances.shape) < chances) * (1 - np.eye(len(chances)))
    return drawn if directed else np.triu(drawn) + np.triu(drawn).T


def block_chances(labels, inside=0.4, between=0.08):
    return np.where(labels[:, None] == labels, inside, between)


def cohort(count=6, n=60, k=3, seed=0, directed=False):
    """Dense matrices, and the nodes' blocks."""
    rng, labels = np.random.default_rng(seed), np.arange(n) % k
    return [sampled(block_chances(labels), rng, directed) for _ in range(count)], labels


def edge_frame(matrix, ids=None):
    rows, columns = matrix.nonzero()
    ids = np.arange(len(matrix)) if ids is None else np.asarray(ids)
    return pd.DataFrame(
        {"source": ids[rows], "target": ids[columns], "weight": matrix[rows, columns]}
    )


def long_table(matrices, names=None):
    names = names or [f"g{number}" for number in range(len(matrices))]
    frames = [edge_frame(own).assign(graph=name) for own, name in zip(matrices, names, strict=True)]
    return pd.concat(frames, ignore_index=True)[["graph", "source", "target", "weight"]]
