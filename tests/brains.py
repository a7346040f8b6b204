"""Simulated connectomes with a few large types, and many small ones."""

import numpy as np
from scipy import sparse

SIZES = np.r_[[200] * 6, np.tile([2, 3, 4, 6], 30)]
TRUTH = np.repeat(np.arange(len(SIZES)), SIZES)


def brain(seed, degree=40):
    """Each type sends to two large types and four of any size, as in every other such brain."""
    partners = np.random.default_rng(0).integers(len(SIZES), size=(len(SIZES), 6))
    partners[:, :2] %= 6
    rng, sources = np.random.default_rng(seed), np.repeat(np.arange(len(TRUTH)), degree)
    kinds = partners[TRUTH[sources], rng.integers(6, size=len(sources))]
    targets = (SIZES.cumsum() - SIZES)[kinds] + rng.integers(SIZES[kinds])
    return sparse.csr_array((np.ones(len(sources)), (sources, targets)), (len(TRUTH),) * 2)
