"""The popularity-adjusted block model in dense NumPy, made without dblock."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def popular(size, k, omega, seed=0, shares=None):
    """Section 4.1 of Noroozi, Rimal and Pensky: an adjacency matrix, and its labels."""
    rng = np.random.default_rng(seed)
    ends = np.cumsum(shares or [1 / k] * k)
    labels = rng.permutation(np.searchsorted(ends, (np.arange(size) + 0.5) / size))
    popularities = rng.random((size, k)) * np.where(labels[:, None] == np.arange(k), 1, omega)
    chances = popularities[:, labels] * popularities[:, labels].T
    upper = np.triu(rng.random((size, size)) < chances, 1)
    return (upper | upper.T).astype(np.float64), labels


def with_weights(matrix, seed=0):
    upper = np.triu(matrix * np.random.default_rng(seed).uniform(0.5, 2, matrix.shape))
    return upper + upper.T


def rank_one_blocks(matrix, labels):
    """Equation 10, by a full SVD of each block."""
    estimate = np.zeros(matrix.shape)
    for first in range(labels.max() + 1):
        for second in range(labels.max() + 1):
            block = np.ix_(labels == first, labels == second)
            u, s, vt = np.linalg.svd(matrix[block], full_matrices=False)
            estimate[block] = s[0] * np.outer(u[:, 0], vt[0])
    return estimate


def misplaced(truth, labels):
    """The share of nodes that are wrong or unplaced, under the best matching of clusters."""
    table = np.zeros((truth.max() + 1, labels.max() + 1))
    np.add.at(table, (truth[labels >= 0], labels[labels >= 0]), 1)
    return 1 - table[linear_sum_assignment(table, maximize=True)].sum() / len(truth)
