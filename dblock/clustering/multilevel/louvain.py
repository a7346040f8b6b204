"""The Louvain method (Blondel et al. 2008) on a coarse graph that the client holds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dblock.clustering.multilevel.level import kernel_arrays
from dblock.clustering.multilevel.moves import MOST_SWEEPS
from dblock.graph.csr import Slab, readonly
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.runtime.seeds import draw_seed
from dblock.runtime.stops import check_stop

FACTORS = 1024  # random ones, from which each edge of a noisy run takes its own


def louvain_runs(
    graph: Slab, resolutions: Sequence[float], rng: np.random.Generator, noise: float = 0.0
) -> list[np.ndarray]:
    """The labels at each resolution. ``noise`` is the deviation of the logarithm of a weight."""
    job, seeds = current_job(), [draw_seed(rng) for _ in resolutions]
    arrays = [job.broadcast(array) for array in kernel_arrays(graph)]
    return job.map(partial(_run, arrays, noise), resolutions, seeds)


def _run(arrays: list[Vector], noise: float, resolution: float, seed: int) -> np.ndarray:
    from dblock.clustering.multilevel.louvain_kernel import louvain, with_noise

    check_stop()
    rng, n = np.random.default_rng(seed), len(arrays[0]) - 1
    graph = readonly(*map(np.asarray, arrays))
    if noise:
        factors = rng.lognormal(-(noise**2) / 2, noise, FACTORS)
        graph[2:] = readonly(with_noise(*graph, rng.integers(FACTORS, size=n), factors))
    return louvain(*graph, float(resolution), rng.permutation(n), MOST_SWEEPS)
