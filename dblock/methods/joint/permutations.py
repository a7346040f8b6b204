"""Tests of many features at once, with the false discovery rate controlled.

A feature must pass two tests, so its p-value is the larger of theirs. Welch's holds where the
groups differ in noise. A permutation test holds where they do not, whatever the distribution.

The permuted statistic is the share of the variance that lies between the groups. It is standardized
by its own permutations, and compared with those of all the tests together (Storey and Tibshirani
2001). So a few hundred permutations give p-values that are small enough for a million tests.
Where covariates are held fixed, what they leave is permuted (Freedman and Lane 1983), and Welch's
test becomes its general form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dblock.methods.joint.design import Design, means_by
from dblock.methods.joint.sandwich import sandwich_p
from dblock.methods.joint.welch import welch_p

LOWEST, STEP, BINS = -5.0, 0.005, 10_000  # the grid on which standardized statistics are counted
FEWEST, MOST, DRAWS = 400, 2000, 2 * 10**7  # permutations of one test, and of all tests together
WORK_FLOATS = 2**21
MOST_CONTRASTS = 2**22  # floats. Thousands of subjects get fewer permutations, but at least FEWEST.


@dataclass(frozen=True)
class Tested:
    """Some tests. One whose feature does not vary has NaN."""

    explained: np.ndarray
    deviations: np.ndarray
    welch: np.ndarray
    """The p-values of Welch's test."""
    null: np.ndarray
    """How many permuted statistics fell in each bin."""

    @classmethod
    def join(cls, parts: Sequence["Tested"]) -> Self:
        *each, nulls = zip(*(vars(part).values() for part in parts), strict=True)
        explained, deviations, welch = map(np.concatenate, each)
        return cls(explained, deviations, welch, np.sum(nulls, axis=0))

    def significance(self) -> tuple[np.ndarray, np.ndarray]:
        """The p-values, and Benjamini and Hochberg's q-values."""
        p, q = np.full((2, len(self.deviations)), np.nan)
        known = np.flatnonzero(~np.isnan(self.deviations))
        above = self.null[::-1].cumsum()[::-1] / max(self.null.sum(), 1)
        # One bin lower, so that rounding cannot part the true split from its repeats.
        p[known] = above[np.maximum(_bins(self.deviations[known]) - 1, 0)]
        p = np.maximum(p, self.welch)
        order = known[np.argsort(-p[known], kind="stable")]
        q[order] = np.minimum.accumulate(p[order] * len(known) / np.arange(len(known), 0, -1))
        return p, q


def permutation_count(tests: int, design: Design) -> int:
    affordable = MOST_CONTRASTS // (_width(design) * len(design.groups))
    return int(np.clip(min(DRAWS // max(tests, 1), affordable), FEWEST, MOST))


def permutation_bytes(design: Design) -> int:
    """The most that `tested` holds of the permutations."""
    return 10 * permutation_count(1, design) * _width(design) * len(design.groups)


def tested(features: np.ndarray, design: Design, count: int, seed: int) -> Tested:
    """``features`` has an axis for the graphs, one for the tests, and one for a test's numbers."""
    units = means_by(design.units, features)
    if design.is_plain:
        welch = welch_p(units, design.groups, design.strata if design.strata.any() else None)
    else:
        welch = sandwich_p(units, design)
    magnitudes, units = (
        np.einsum("utd,utd->t", units, units),
        design.residuals(units, under_null=True),
    )
    totals = np.einsum("utd,utd->t", units, units)
    totals[totals <= 1e-10 * magnitudes] = np.inf

    bases, rank = np.hstack([design.basis, design.covariates], dtype="f4"), design.basis.shape[1]
    contrasts = bases[design.orders(count, seed)].swapaxes(1, 2).reshape(-1, len(units))
    step, null = max(WORK_FLOATS // (len(contrasts) * units.shape[2]), 1), np.zeros(BINS, np.int64)
    explained, deviations = np.full((2, len(totals)), np.nan)
    for first in range(0, len(totals), step):
        some = slice(first, first + step)
        sums = (contrasts @ units[:, some].reshape(len(units), -1)).reshape(
            count + 1, bases.shape[1], -1, units.shape[2]
        )
        squares = np.einsum("pgtd,pgtd->pgt", sums, sums)
        unexplained = np.maximum(totals[some] - squares[:, rank:].sum(axis=1), 1e-6 * totals[some])
        shares = squares[:, :rank].sum(axis=1) / unexplained
        varies = np.flatnonzero((spread := shares.std(axis=0)) > 1e-4 * shares.mean(axis=0))
        standard = (shares[:, varies] - shares.mean(axis=0)[varies]) / spread[varies]
        explained[first + varies], deviations[first + varies] = shares[0, varies], standard[0]
        null += np.bincount(_bins(standard).ravel(), minlength=BINS)
    return Tested(explained, deviations, welch, null)


def _width(design: Design) -> int:
    return design.basis.shape[1] + design.covariates.shape[1] + 1


def _bins(deviations: np.ndarray) -> np.ndarray:
    return np.clip((deviations - LOWEST) / STEP, 0, BINS - 1).astype(np.int32)
