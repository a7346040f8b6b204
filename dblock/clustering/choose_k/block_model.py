"""The number of blocks in a directed block model, which can exceed the rank of its matrix."""

import numpy as np

from dblock.clustering.blocks import block_sums
from dblock.graph.graph import Graph

LABEL_COST = 2  # The criterion has 1, but these clusters were fitted to the edges that score them.


def count_blocks(graph: Graph, labels: np.ndarray, least: int) -> int:
    """Merge clusters that are too many, while the integrated classification likelihood rises.

    A merge loses log-likelihood of the edges, and saves the cost of telling two labels apart
    (Biernacki, Celeux and Govaert 2000). It takes one pass.
    """
    from scipy.special import xlogy

    counts = block_sums(graph, labels, labels).weights * graph.n_edges / graph.total_weight
    sizes = np.bincount(labels[labels >= 0]).astype(float)
    while len(sizes) > least:
        volumes, terms = counts.sum(axis=0) + counts.sum(axis=1), xlogy(counts, counts)
        gains = np.full(counts.shape, -np.inf)
        for i in range(1, len(sizes)):
            # Merging i with each j < i adds their rows, their columns, and their four corners.
            j = np.arange(i)
            corners = counts[i, i] + counts[i, j] + counts[j, i] + counts[j, j]
            gain = xlogy(corners, corners) - terms[i, i] - terms[i, j] - terms[j, i] - terms[j, j]
            for side in counts, counts.T:
                joined = _joining(side[i], side[j])
                gain += joined.sum(axis=1) - joined[:, i] - joined[j, j]
            gains[i, j] = (
                gain - _joining(volumes[i], volumes[j]) + LABEL_COST * _joining(sizes[i], sizes[j])
            )
        if gains.max() + len(sizes) * np.log(counts.sum()) < 0:  # Each block has 2K rates.
            break
        first, second = np.unravel_index(gains.argmax(), gains.shape)
        merging = np.delete(np.eye(len(sizes)), first, axis=1)
        merging[first, second] = 1
        counts, sizes = merging.T @ counts @ merging, sizes @ merging
    return len(sizes)


def _joining(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How Σ x log x grows when two counts become one."""
    from scipy.special import xlogy

    return xlogy(first + second, first + second) - xlogy(first, first) - xlogy(second, second)
