"""Tests of many features at once, with the false discovery rate controlled.

A feature must pass two tests, so its p-value is the larger of theirs. Welch's holds where the
groups differ in noise. A permutation test holds where they do not, whatever the distribution.

The permuted statistic is the share of the variance that lies between the groups. It is standardized
by its own permutations, and compared with those of all the tests together (Storey and Tibshirani
2001). So a few hundred permutations give p-values that are small enough for a million tests.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from dblock.errors import InputError
from dblock.methods.joint.welch import welch_p
from dblock.readers.cohorts.groups import Groups
from dblock.runtime.job import note

LOWEST, STEP, BINS = -5.0, 0.005, 10_000  # the grid on which standardized statistics are counted
FEWEST, MOST, DRAWS = 400, 2000, 2 * 10**7  # permutations of one test, and of all tests together
WORK_FLOATS = 2**21
MOST_CONTRASTS = 2**22  # floats. Thousands of subjects get fewer permutations, but at least FEWEST.


@dataclass(frozen=True)
class Design:
    """A *unit* is a subject's graphs within one group. They are averaged, and so move together."""

    names: list[str]
    """The groups'."""
    units: np.ndarray
    """For each graph, or -1."""
    groups: np.ndarray
    """For each unit."""
    strata: np.ndarray
    """Units trade groups within these: all as one, or each subject's if subjects span groups."""

    @classmethod
    def of(cls, grouping: Groups) -> Self:
        pairs = [
            (subject or f"\0{number}", group)
            for number, (subject, group) in enumerate(
                zip(grouping.subjects, grouping.groups, strict=True)
            )
        ]
        distinct = sorted({(subject, group) for subject, group in pairs if group is not None})
        spans = Counter(subject for subject, _ in distinct)
        if is_paired := max(spans.values()) > 1:
            distinct = [pair for pair in distinct if spans[pair[0]] > 1]
            _tell_of_pairs(spans)
        places: dict[object, int] = {pair: number for number, pair in enumerate(distinct)}
        (_, strata), (names, groups) = (
            np.unique(column, return_inverse=True) for column in zip(*distinct, strict=True)
        )
        units = np.array([places.get(pair, -1) for pair in pairs])
        return cls(names.tolist(), units, groups, strata * is_paired)

    def permuted(self, count: int, seed: int) -> np.ndarray:
        """Each row gives the units' groups. The first is the true one."""
        rng, groups = np.random.default_rng(seed), self.groups.astype(np.int32)
        orders = (np.argsort(self.strata + rng.random(len(groups))) for _ in range(count))
        return np.array([groups, *(groups[order] for order in orders)])


@dataclass(frozen=True)
class Tested:
    """Some tests. One whose feature does not vary has NaN."""

    explained: np.ndarray
    deviations: np.ndarray
    highest: np.ndarray
    lowest: np.ndarray
    """The groups in which the feature is largest and smallest."""
    welch: np.ndarray
    """The p-values of Welch's test."""
    null: np.ndarray
    """How many permuted statistics fell in each bin."""

    @classmethod
    def join(cls, parts: Sequence["Tested"]) -> Self:
        *each, nulls = zip(*(vars(part).values() for part in parts), strict=True)
        explained, deviations, highest, lowest, welch = map(np.concatenate, each)
        return cls(explained, deviations, highest, lowest, welch, np.sum(nulls, axis=0))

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
    affordable = MOST_CONTRASTS // (len(design.names) * len(design.groups))
    return int(np.clip(min(DRAWS // max(tests, 1), affordable), FEWEST, MOST))


def permutation_bytes(design: Design) -> int:
    """The most that `tested` holds of the permutations."""
    return 10 * permutation_count(1, design) * len(design.names) * len(design.groups)


def tested(features: np.ndarray, design: Design, count: int, seed: int) -> Tested:
    """``features`` has an axis for the graphs, one for the tests, and one for a test's numbers."""
    units = means_by(design.units, features)
    welch = welch_p(units, design.groups, design.strata if design.strata.any() else None)
    sizes = means_by(design.groups, units)
    sizes = sizes[:, :, 0] if features.shape[2] == 1 else np.linalg.norm(sizes, axis=2)
    magnitudes = np.einsum("utd,utd->t", units, units)
    units -= means_by(design.strata, units)[design.strata]
    totals = np.einsum("utd,utd->t", units, units)
    totals[totals <= 1e-10 * magnitudes] = np.inf

    members = design.permuted(count, seed)[:, None] == np.arange(len(design.names))[:, None]
    contrasts = members / np.sqrt(np.bincount(design.groups), dtype=np.float32)[:, None]
    contrasts = contrasts.reshape(-1, len(units))
    step, null = max(WORK_FLOATS // (len(contrasts) * units.shape[2]), 1), np.zeros(BINS, np.int64)
    explained, deviations = np.full((2, len(totals)), np.nan)
    for first in range(0, len(totals), step):
        some = slice(first, first + step)
        sums = (contrasts @ units[:, some].reshape(len(units), -1)).reshape(
            count + 1, len(design.names), -1, units.shape[2]
        )
        shares = np.einsum("pgtd,pgtd->pt", sums, sums) / totals[some]
        varies = np.flatnonzero((spread := shares.std(axis=0)) > 1e-4 * shares.mean(axis=0))
        standard = (shares[:, varies] - shares.mean(axis=0)[varies]) / spread[varies]
        explained[first + varies], deviations[first + varies] = shares[0, varies], standard[0]
        null += np.bincount(_bins(standard).ravel(), minlength=BINS)
    return Tested(explained, deviations, sizes.argmax(axis=0), sizes.argmin(axis=0), welch, null)


def _tell_of_pairs(spans: Counter[str]) -> None:
    """``spans`` has the number of groups that each subject is in."""
    alone = sum(span == 1 for span in spans.values())
    if 2 * alone > len(spans):
        raise InputError(
            f"The subject {spans.most_common(1)[0][0]} is in several groups, and most are in one. "
            "Correct its rows, or take all graphs as independent with --subject-column none."
        )
    note(
        "Subjects are in several groups, so graphs are compared within subjects."
        + f" {alone:,} that are in only one are left out." * bool(alone)
    )


def means_by(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean of the rows of each label. Those of the label -1 are left out."""
    rows = np.flatnonzero(labels >= 0)
    shares = (1 / np.bincount(labels[rows]))[labels[rows]].astype(values.dtype)
    means = sparse.csr_array((shares, (labels[rows], rows)), (labels.max() + 1, len(labels)))
    return (means @ values.reshape(len(labels), -1)).reshape(-1, *values.shape[1:])


def _bins(deviations: np.ndarray) -> np.ndarray:
    return np.clip((deviations - LOWEST) / STEP, 0, BINS - 1).astype(np.int32)
