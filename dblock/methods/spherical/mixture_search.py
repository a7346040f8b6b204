"""BIC over (d, K) on a sample: a task for each d, which starts at a large K and merges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dblock.clustering.centres import closeness, lloyd, spread_start, squared_distances
from dblock.methods.spherical.mixture import LEAST_VARIANCE, Mixture, expected_sums, monomials
from dblock.runtime.job import current_job

SPARE_COMPONENTS = 3  # Starting from too many and merging finds thin clusters that k-means cuts.
STARTS = 3
MOST_STEPS = 60
SETTLED = 1e-4  # a step's gain in log-likelihood, for each point
PAIRS_TRIED = 100
BANDS, BAND_ROWS = 10, 250
HELD_CELLS = 2**23  # Monomials past this many are made afresh at each step.


@dataclass(frozen=True)
class ScoredMixture:
    mixture: Mixture
    bic: float


def search(
    points: np.ndarray, precisions: np.ndarray, grid: dict[int, range], seed: int, freedom: float
) -> list[ScoredMixture]:
    """Fit each d of the grid with each of its K.

    With infinite ``freedom`` the model is the paper's. Otherwise its components are Student's t,
    and they share the noise coordinates' variances.
    """
    job, widest_first = current_job(), sorted(grid, reverse=True)
    descend = partial(_descend, job.share(points), job.share(precisions), seed, freedom)
    columns = job.map(descend, widest_first, map(grid.get, widest_first), phase="Choosing d and K")
    return [candidate for column in columns for candidate in column][::-1]


@dataclass(frozen=True)
class _Terms:
    """A sample's monomials, as often as they are asked for."""

    points: np.ndarray
    precisions: np.ndarray
    d: int

    def __iter__(self) -> Any:
        return monomials(self.points, self.precisions, self.d)


def _descend(
    points: Any, precisions: Any, seed: int, freedom: float, d: int, counts: range
) -> list[ScoredMixture]:
    points, n = points[:].astype(np.float64), len(points)
    precisions, rest = precisions[:], 0.0
    if freedom < np.inf:
        points, rest = points[:, :d], _shared_noise(points[:, d:], precisions)
    chunks: Any = _Terms(points, precisions, d)
    chunks = list(chunks) if n * d * d / 2 <= HELD_CELLS else chunks
    spare = SPARE_COMPONENTS if counts[-1] > 1 else 0
    members = _kmeans_members(points[:, :d], min(counts[-1] + spare, n), [seed, d])
    mixture, candidates = Mixture(_sums_of(chunks, members), d, freedom), []
    while True:
        mixture, likelihood = _climb(chunks, mixture, n, wanted=mixture.k in counts)
        if mixture.k in counts:
            bic = -2 * likelihood + mixture.n_parameters * np.log(n) + rest  # (4.1)
            candidates.append(ScoredMixture(mixture, bic))
        if mixture.k <= counts[0]:
            return candidates
        mixture = _merged(mixture)


def _shared_noise(noise: np.ndarray, precisions: np.ndarray) -> float:
    """The BIC of coordinates of mean 0 whose variances go by precision, and not by cluster.

    The noise vectors of a graph concentrate on its hubs, with no simple dependence on degree.
    So each band of precisions has its own variances.
    """
    n, bic = len(noise), 0.0
    for band in np.array_split(precisions.argsort(kind="stable"), min(-(-n // BAND_ROWS), BANDS)):
        variances = precisions[band] @ noise[band] ** 2 / len(band) + LEAST_VARIANCE
        bic += float((len(band) * (np.log(variances) + 1) + np.log(n)).sum())
    return bic


def _kmeans_members(points: np.ndarray, k: int, seed: Sequence[int]) -> np.ndarray:
    """A row of booleans for each cluster."""
    rng = np.random.default_rng(seed)
    optima = (lloyd(points, spread_start(points, k, rng)) for _ in range(STARTS))
    centres = min(optima, key=lambda optimum: optimum[1])[0]
    return np.eye(k, dtype=bool)[:, closeness(points, centres).argmax(axis=1)]


def _sums_of(chunks: Any, members: np.ndarray) -> np.ndarray:
    sums: Any = 0
    for terms in chunks:
        sums += members[:, : terms.shape[1]] @ terms.T
        members = members[:, terms.shape[1] :]
    return sums


def _climb(chunks: Any, mixture: Mixture, n: int, wanted: bool) -> tuple[Mixture, float]:
    """EM. A mixture that is only a step on the way down need not settle."""
    before = -np.inf
    for steps_left in range(MOST_STEPS if wanted else MOST_STEPS // 4, -1, -1):
        sums, likelihood = expected_sums(chunks, mixture)
        if likelihood - before < SETTLED * n or not steps_left:
            break
        mixture, before = replace(mixture, sums=sums), likelihood
    return mixture, likelihood


def _merged(mixture: Mixture) -> Mixture:
    """Join the two components whose union loses the least likelihood."""
    first, second = np.triu_indices(mixture.k, 1)
    if len(first) > PAIRS_TRIED:
        distances = squared_distances(mixture.means, mixture.means)[first, second]
        nearest = np.argsort(distances, kind="stable")[:PAIRS_TRIED]
        first, second = first[nearest], second[nearest]
    unions = Mixture(mixture.sums[first] + mixture.sums[second], mixture.d)
    apart = _costs(mixture)
    best = (_costs(unions) - apart[first] - apart[second]).argmin()
    sums = mixture.sums.copy()
    sums[first[best]] = unions.sums[best]
    return replace(mixture, sums=np.delete(sums, second[best], axis=0))


def _costs(mixture: Mixture) -> np.ndarray:
    """The negative log-likelihood of each component's own points, but for a constant."""
    return mixture.sizes * (mixture.log_determinants / 2 - np.log(mixture.sizes))
