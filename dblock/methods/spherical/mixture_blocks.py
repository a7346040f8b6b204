"""EM on all rows of a tall array, from a mixture that was fitted to a sample."""

from dataclasses import dataclass, replace

import numpy as np

from dblock.graph.components import size_ranks
from dblock.methods.spherical.mixture import Mixture, expected_sums, monomials, posteriors
from dblock.methods.spherical.mixture_search import SETTLED
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job
from dblock.tall.array import Tall

MOST_STEPS = 30


@dataclass(frozen=True)
class Memberships:
    labels: np.ndarray
    """From 0 by falling size, and -1 for the rows that were left out."""
    confidence: np.ndarray
    """The posterior probability of the label."""
    probabilities: Tall
    """A column a label. A row that was left out is 0."""


@dataclass(frozen=True)
class EmState(LoopState):
    sums: np.ndarray
    likelihood: float | None = None
    count: int = 0


def fit_blocks(points: Tall, precisions: np.ndarray, start: Mixture) -> Memberships:
    """Fit and label the rows whose precision is above 0."""
    progress, placed = current_job().progress, precisions > 0
    progress.phase("Fitting the mixture")
    points, weights = points.keep(), Tall.of(precisions, points.cuts).keep()

    def step(state: EmState) -> EmState:
        sums, likelihood = points.sum(_block_sums, weights, replace(start, sums=state.sums))
        gain = np.inf if state.likelihood is None else likelihood - state.likelihood
        progress.advance((state.count + 1) / MOST_STEPS)
        done = gain < SETTLED * placed.sum() or state.count + 1 == MOST_STEPS
        return EmState(sums, likelihood, state.count + 1, done=bool(done))

    mixture = replace(start, sums=iterate("em", EmState(start.sums), step).sums)
    probabilities = points.map(_probabilities, weights, mixture).keep()
    likeliest = np.where(placed, probabilities.map(np.argmax, 1).to_numpy(), -1)  # (4.2)
    ranks = size_ranks(likeliest)
    used = np.argsort(ranks[:-1])[: np.count_nonzero(np.bincount(likeliest[placed]))]
    probabilities = probabilities.map(_among, used)
    return Memberships(ranks[likeliest], probabilities.map(np.max, 1).to_numpy(), probabilities)


def _block_sums(
    points: np.ndarray, precisions: np.ndarray, mixture: Mixture
) -> tuple[np.ndarray, float]:
    placed = precisions > 0
    return expected_sums(monomials(points[placed], precisions[placed], mixture.d), mixture)


def _probabilities(points: np.ndarray, precisions: np.ndarray, mixture: Mixture) -> np.ndarray:
    chunks = monomials(points, precisions, mixture.d)
    parts = [posteriors(terms, mixture)[0].T.astype(np.float32) for terms in chunks]
    return np.vstack([np.empty((0, mixture.k), np.float32), *parts]) * (precisions > 0)[:, None]


def _among(probabilities: np.ndarray, used: np.ndarray) -> np.ndarray:
    kept = np.ascontiguousarray(probabilities[:, used])
    return kept / np.maximum(kept.sum(axis=1, keepdims=True), 1e-30)
