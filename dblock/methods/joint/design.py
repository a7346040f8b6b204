"""The linear model of a study: who is compared with whom, and what is held fixed."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from dblock.errors import InputError
from dblock.readers.cohorts.groups import Groups
from dblock.runtime.job import note

LEAST_FREEDOM = 2
NEGLIGIBLE = 1e-7  # of a column's length: what is left of it after others that explain it


@dataclass(frozen=True)
class Design:
    """A *unit* is a subject's graphs within one group. They are averaged, and so move together."""

    names: list[str]
    """The groups'. For a quantity, they are two points that lie a standard deviation apart."""
    units: np.ndarray
    """For each graph, or -1."""
    groups: np.ndarray
    """For each unit. For a quantity, whether it is under the median."""
    strata: np.ndarray
    """Units trade groups within these: all as one, or each subject's if subjects span groups."""
    covariates: np.ndarray
    """An orthonormal basis of what is held fixed, apart from the strata."""
    regressors: np.ndarray
    """What is tested, apart from both of those."""
    points: np.ndarray
    """The regressors' values at each of the ``names``, less their means."""
    is_quantity: bool
    is_ordered: bool
    """Whether an effect is the first name over the second, and not the highest over the lowest."""

    @classmethod
    def of(cls, grouping: Groups) -> Self:
        units, subjects, groups = _units(grouping)
        strata = np.unique(subjects, return_inverse=True)[1] * (len(set(subjects)) < len(subjects))
        if grouping.values is None:
            names = list(grouping.contrast or sorted(set(groups)))
            codes = np.array([names.index(group) for group in groups])
            points = np.eye(len(names)) - np.bincount(codes, minlength=len(names)) / len(codes)
            tested = points[codes]
        else:
            values, names = (
                means_by(units, grouping.values),
                [f"high {grouping.column}", f"low {grouping.column}"],
            )
            codes, points = 1 * (values < np.median(values)), np.array([[0.5], [-0.5]])
            tested = values[:, None] / (values.std(ddof=1) or 1)
        held = means_by(
            units, np.hstack([np.empty((len(units), 0)), *grouping.covariates.values()])
        )
        covariates = _basis(_within(strata, held / np.maximum(held.std(axis=0), 1e-300)))
        regressors = _within(strata, tested)
        regressors -= covariates @ (covariates.T @ regressors)
        is_quantity = grouping.values is not None
        design = cls(
            names,
            units,
            codes,
            strata,
            covariates,
            regressors,
            points,
            is_quantity,
            is_quantity or bool(grouping.contrast),
        )
        design._check(grouping)
        return design

    @property
    def is_plain(self) -> bool:
        """Whether it only compares groups, with nothing held fixed."""
        return not (self.is_quantity or self.covariates.size)

    @cached_property
    def basis(self) -> np.ndarray:
        return _basis(self.regressors)

    @cached_property
    def means(self) -> np.ndarray:
        """Times the units' values, this gives the mean at each name, at the mean covariates."""
        basis = self.basis
        return 1 / len(basis) + self.points @ np.linalg.pinv(basis.T @ self.regressors) @ basis.T

    @cached_property
    def leverages(self) -> np.ndarray:
        explained = np.square(np.hstack([self.covariates, self.basis])).sum(axis=1)
        return np.minimum(1 / np.bincount(self.strata)[self.strata] + explained, 1 - 1e-9)

    def residuals(self, values: np.ndarray, *, under_null: bool = False) -> np.ndarray:
        """What the model leaves of values with a row a unit, or what the covariates alone leave."""
        basis = self.covariates if under_null else np.hstack([self.covariates, self.basis])
        rest, basis = (
            _within(self.strata, values.reshape(len(values), -1)),
            basis.astype(values.dtype),
        )
        rest -= basis @ (basis.T @ rest)
        return rest.reshape(values.shape)

    def orders(self, count: int, seed: int) -> np.ndarray:
        """Each row permutes the units within their strata. The first leaves them as they are."""
        rng, n = np.random.default_rng(seed), len(self.strata)
        return np.array(
            [np.arange(n), *(np.argsort(self.strata + rng.random(n)) for _ in range(count))],
            np.int32,
        )

    def _check(self, grouping: Groups) -> None:
        held = ", ".join(grouping.covariates)
        if self.basis.shape[1] < len(self.names) - 1:
            raise InputError(
                f"{grouping.column} cannot be told apart from {held or 'the subjects'} in the "
                "graphs that are tested. Check the table, and --adjust."
            )
        spent = self.strata.max() + 1 + self.covariates.shape[1] + self.basis.shape[1]
        if not self.is_plain and len(self.groups) - spent < LEAST_FREEDOM:
            raise InputError(
                f"{len(self.groups):,} subjects are too few to test {grouping.column} with "
                f"{self.covariates.shape[1]:,} numbers held fixed. Name fewer columns in --adjust, "
                "and check that those of numbers hold no text."
            )


def _units(grouping: Groups) -> tuple[np.ndarray, list[str], list[str]]:
    """Each graph's unit, and each unit's subject and group."""
    is_known = np.ones(len(grouping.groups), bool)
    for name, values in grouping.covariates.items():
        if lacking := np.count_nonzero(is_missing := ~np.isfinite(values).any(axis=1)):
            note(f"{lacking:,} graphs have no {name}, and are left out of the tests.")
        is_known &= ~is_missing
    rows = enumerate(zip(grouping.subjects, grouping.groups, strict=True))
    pairs = [(subject or f"\0{number}", group or "") for number, (subject, group) in rows]
    wanted = set(grouping.contrast or filter(None, grouping.groups))
    is_known &= [group in wanted for _, group in pairs]
    distinct = sorted({pair for pair, known in zip(pairs, is_known, strict=True) if known})
    spans = Counter(subject for subject, _ in distinct)
    if max(spans.values(), default=0) > 1:
        distinct = [pair for pair in distinct if spans[pair[0]] > 1]
        _tell_of_pairs(spans)
    if len({group for _, group in distinct}) < 2:
        raise InputError("Fewer than two groups are left to test. Fill in the table's empty cells.")
    places = {pair: number for number, pair in enumerate(distinct)}
    units = np.where(is_known, [places.get(pair, -1) for pair in pairs], -1)
    return units, [subject for subject, _ in distinct], [group for _, group in distinct]


def _within(strata: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values - means_by(strata, values)[strata]


def _basis(columns: np.ndarray) -> np.ndarray:
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > NEGLIGIBLE * np.sqrt(len(columns))]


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
    return (means @ values.reshape(len(labels), -1)).reshape(means.shape[0], *values.shape[1:])
