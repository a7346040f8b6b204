"""Tests and intervals in a linear model whose units need not have equal variances.

Variances are the sandwich estimate HC2, with the degrees of freedom of Bell and McCaffrey (2002).
For two groups alone, that variance is Welch's.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse, special

from dblock.methods.joint.design import Design, means_by
from dblock.methods.joint.welch import TINY, tail_p


def sandwich_p(values: np.ndarray, design: Design) -> np.ndarray:
    """For each test, the least p-value of a group against the rest, times their number.

    ``values`` has an axis for the units, one for the tests, and one for a test's numbers.
    """
    errors, least, count = _errors(values, design), np.ones(values.shape[1]), len(design.names)
    shares = np.bincount(design.groups, minlength=count) / len(design.groups)
    compared = range(1 if count == 2 else count)
    for group in compared:
        others = np.average(
            design.means, axis=0, weights=(shares + TINY) * (np.arange(count) != group)
        )
        weights = design.means[group] - others
        distance = np.square(np.tensordot(weights, values, 1)).sum(axis=1)
        residuals = weights[:, None, None] * errors
        squares = np.einsum("utd,utd->ut", residuals, residuals)
        freedom = _freedom(weights, squares, design)
        least = np.minimum(least, tail_p(distance, squares.sum(axis=0), residuals, freedom))
    return np.minimum(least * len(compared), 1)


@dataclass(frozen=True)
class Effects:
    """For each test, log₂ of one group's mean over another's, and its 95% interval."""

    highest: np.ndarray
    lowest: np.ndarray
    effect: np.ndarray
    """It is infinite if only one of the means is above 0, and NaN if neither is."""
    margin: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, design: Design) -> Self:
        """From a row for each graph. The interval is that of the delta method."""
        values = means_by(design.units, weights.astype(np.float64))
        means, tests = design.means @ values, np.arange(values.shape[1])
        means[np.abs(means) <= 1e-9 * np.abs(means).max(axis=0)] = 0
        highest, lowest = means.argmax(axis=0), means.argmin(axis=0)
        sides = (0 * tests, 0 * tests + 1) if design.is_ordered else (highest, lowest)
        above, below = (np.maximum(means[side, tests], 0) for side in sides)
        with np.errstate(divide="ignore", invalid="ignore"):
            effect = np.log2(above / below)
            slopes = design.means[sides[0]].T / above - design.means[sides[1]].T / below
            squares = np.square(slopes * _errors(values, design))
            if design.strata.any():  # The subjects differ too, and the ratio varies with them.
                squares[0] += _between_subjects(slopes.mean(axis=0), values, design)
        freedom, pairs = np.ones(len(tests)), np.column_stack(sides)
        for first, second in np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0):
            some = (pairs == (first, second)).all(axis=1) & np.isfinite(effect)
            contrast = design.means[first] - design.means[second]
            freedom[some] = _freedom(contrast, squares[:, some], design)
        margin = special.stdtrit(freedom, 0.975) * np.sqrt(squares.sum(axis=0)) / np.log(2)
        return cls(highest, lowest, effect, np.where(np.isfinite(effect), margin, np.nan))

    @classmethod
    def join(cls, parts: list["Effects"]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def _errors(values: np.ndarray, design: Design) -> np.ndarray:
    """Residuals whose squares have their units' variances for their means."""
    return (design.residuals(values).T / np.sqrt(1 - design.leverages)).T


def _between_subjects(slope: np.ndarray, values: np.ndarray, design: Design) -> np.ndarray:
    levels = means_by(design.strata, values)
    return slope**2 * len(values) ** 2 * levels.var(axis=0) / max(len(levels) - 1, 1)


def _freedom(weights: np.ndarray, squares: np.ndarray, design: Design) -> np.ndarray:
    """That of equal variances, or Satterthwaite's from each group's own, whichever is less."""
    n, leverages = len(weights), design.leverages
    scaled = weights**2 / (1 - leverages)
    strata = sparse.csr_array(
        (np.bincount(design.strata)[design.strata] ** -0.5, (np.arange(n), design.strata))
    )
    model = sparse.hstack([strata, design.covariates, design.basis], "csr")
    second = (
        scaled**2 @ (1 - 2 * leverages) + (model.T @ model.multiply(scaled[:, None])).power(2).sum()
    )
    equal = (weights**2).sum() ** 2 / max(second, TINY)

    members = sparse.csr_array((np.ones(n), (design.groups, np.arange(n))))
    shares = (members @ squares + TINY) / (squares.sum(axis=0) + TINY * members.shape[0])
    spare = np.maximum(members @ (1 - leverages), 1)[:, None]
    unequal = np.inf if design.strata.any() else 1 / (shares**2 / spare).sum(axis=0)
    return np.maximum(np.minimum(np.full(squares.shape[1], equal), unequal), 1)
