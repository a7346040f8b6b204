"""Permutation tests of many features at once, with the false discovery rate controlled.

A test's statistic is the share of its variance that lies between the groups. It is standardized by
its own permutations, and compared with those of all the tests together (Storey and Tibshirani
2001). So a few hundred permutations give p-values that are small enough for a million tests.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dblock.errors import InputError
from dblock.readers.cohorts.groups import Groups
from dblock.runtime.job import note

LOWEST, STEP, BINS = -5.0, 0.005, 10_000  # the grid on which standardized statistics are counted
FEWEST, MOST, DRAWS = 400, 2000, 2 * 10**7  # permutations, and those of all tests together
WORK_FLOATS = 2**21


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
    def of(cls, found: Groups) -> Self:
        pairs = [
            (subject or f"\0{number}", group)
            for number, (subject, group) in enumerate(
                zip(found.subjects, found.groups, strict=True)
            )
        ]
        distinct = sorted({(subject, group) for subject, group in pairs if group is not None})
        spans = Counter(subject for subject, _ in distinct)
        if is_paired := max(spans.values()) > 1:
            distinct = [pair for pair in distinct if spans[pair[0]] > 1]
            _tell_of_pairs(spans)
        places: dict[object, int] = {pair: number for number, pair in enumerate(distinct)}
        (_, strata), (names, groups) = (
            np.unique(own, return_inverse=True) for own in zip(*distinct, strict=True)
        )
        units = np.array([places.get(pair, -1) for pair in pairs])
        return cls(names.tolist(), units, groups, strata * is_paired)

    def permuted(self, count: int, seed: int) -> np.ndarray:
        """Each row gives the units' groups. The first is the true one."""
        draws = np.random.default_rng(seed).random((count, len(self.groups)))
        return np.vstack([self.groups, self.groups[np.argsort(self.strata + draws, axis=1)]])


@dataclass(frozen=True)
class Tested:
    """Some tests. One whose feature does not vary has NaN."""

    explained: np.ndarray
    deviations: np.ndarray
    highest: np.ndarray
    lowest: np.ndarray
    """The groups in which the feature is largest and smallest."""
    null: np.ndarray
    """How many permuted statistics fell in each bin."""

    @classmethod
    def join(cls, parts: Sequence["Tested"]) -> Self:
        *each, nulls = zip(*(vars(own).values() for own in parts), strict=True)
        explained, deviations, highest, lowest = map(np.concatenate, each)
        return cls(explained, deviations, highest, lowest, np.sum(nulls, axis=0))

    def significance(self) -> tuple[np.ndarray, np.ndarray]:
        """The p-values, and Benjamini and Hochberg's q-values."""
        p, q = np.full((2, len(self.deviations)), np.nan)
        known = np.flatnonzero(~np.isnan(self.deviations))
        above = self.null[::-1].cumsum()[::-1] / max(self.null.sum(), 1)
        # One bin lower, so that rounding cannot part the true split from its repeats.
        p[known] = above[np.maximum(_bins(self.deviations[known]) - 1, 0)]
        order = known[np.argsort(-p[known], kind="stable")]
        q[order] = np.minimum.accumulate(p[order] * len(known) / np.arange(len(known), 0, -1))
        return p, q


def permutation_count(tests: int) -> int:
    return int(np.clip(DRAWS // max(tests, 1), FEWEST, MOST))


def tested(features: np.ndarray, design: Design, count: int, seed: int) -> Tested:
    """``features`` has an axis for the graphs, one for the tests, and one for a test's numbers."""
    units = np.tensordot(_means(design.units), features, 1)
    sizes = np.tensordot(_means(design.groups), units, 1)
    sizes = sizes[:, :, 0] if features.shape[2] == 1 else np.linalg.norm(sizes, axis=2)
    magnitudes = np.einsum("utd,utd->t", units, units)
    units -= np.tensordot(_means(design.strata), units, 1)[design.strata]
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
    return Tested(explained, deviations, sizes.argmax(axis=0), sizes.argmin(axis=0), null)


def _tell_of_pairs(spans: Counter[str]) -> None:
    """``spans`` has the number of groups that each subject is in."""
    alone = sum(own == 1 for own in spans.values())
    if 2 * alone > len(spans):
        raise InputError(
            f"The subject {spans.most_common(1)[0][0]} is in several groups, and most are in one. "
            "Correct its rows, or take all graphs as independent with --subject-column none."
        )
    note(
        "Subjects are in several groups, so graphs are compared within subjects."
        + f" {alone:,} that are in only one are left out." * bool(alone)
    )


def _means(labels: np.ndarray) -> np.ndarray:
    """The matrix that averages the rows of each label."""
    members = (labels == np.arange(labels.max() + 1)[:, None]).astype(np.float32)
    return members / members.sum(axis=1, keepdims=True)


def _bins(deviations: np.ndarray) -> np.ndarray:
    return np.clip((deviations - LOWEST) / STEP, 0, BINS - 1).astype(np.int32)
