"""Welch's test of each group against the rest, for features that are numbers or vectors.

The statistic is the squared distance between two means, over its expectation when the true means
are equal. Each side has its own variance, so neither sizes nor noise need be alike.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

BISECTIONS = 30
TINY = 1e-150  # Its square is still a float.


def welch_p(features: np.ndarray, groups: np.ndarray, subjects: np.ndarray | None) -> np.ndarray:
    """For each test, the least p-value of the groups, times their number (Bonferroni).

    ``features`` has an axis for the units, one for the tests, and one for a test's numbers. With
    ``subjects``, each unit is compared with the others of its subject.
    """
    count = groups.max() + 1
    compared = range(1 if count == 2 else count)
    least = np.ones(features.shape[1])
    for inside, outside in _sides(features, groups, subjects, compared):
        if min(len(inside), len(outside)) > 1:  # One subject shows no variance.
            least = np.minimum(least, _two_sample_p(inside, outside, subjects is not None))
    return np.minimum(least * len(compared), 1)


def _sides(
    features: np.ndarray, groups: np.ndarray, subjects: np.ndarray | None, compared: range
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each group's features and the rest's, which if paired are each subject's mean elsewhere."""
    if subjects is None:
        yield from ((features[groups == group], features[groups != group]) for group in compared)
        return
    sums = np.zeros((subjects.max() + 1, *features.shape[1:]))
    np.add.at(sums, subjects, features)
    for group in compared:
        inside, whose = features[groups == group], subjects[groups == group]
        yield inside, (sums[whose] - inside) / (np.bincount(subjects)[whose, None, None] - 1)


def _two_sample_p(first: np.ndarray, second: np.ndarray, paired: bool) -> np.ndarray:
    sizes = np.array([[len(first)], [len(second)]])
    distance = np.square(first.mean(axis=0, dtype=float) - second.mean(axis=0, dtype=float))
    errors = [_errors(first), _errors(second)]
    variances = np.array([np.einsum("utd,utd->t", side, side) for side in errors])
    moderated = _moderated(variances, sizes - 1)
    if paired:
        residuals, freedom = errors[0] - errors[1], np.full(len(distance), len(first) - 1.0)
    else:
        residuals = np.concatenate(errors)
        freedom = np.minimum(_freedom(variances, sizes - 1), _freedom(moderated, sizes - 1))
    # A few subjects may agree by chance, above all on a count of 0. So the variance is at least
    # what the two sides' usual ratio of noise implies.
    shortfall = np.maximum(moderated.sum(axis=0) - variances.sum(axis=0), 0)
    variance = np.einsum("utd,utd->t", residuals, residuals) + shortfall
    return tail_p(distance.sum(axis=1), variance, residuals, freedom)


def tail_p(
    distance: np.ndarray, variance: np.ndarray, residuals: np.ndarray, freedom: np.ndarray
) -> np.ndarray:
    """Of a squared distance that is expected to be ``variance``, and has the residuals' shape."""
    ratio = np.clip(distance / np.maximum(variance, TINY), 1e-9, 1e12)
    if residuals.shape[2] == 1:
        return special.fdtrc(1, freedom, ratio)
    return ratio_tail(ratio, _spectrum(residuals, freedom), freedom)


def _errors(side: np.ndarray) -> np.ndarray:
    """Residuals, scaled so that their squares add up to the variance of the mean."""
    return (side - side.mean(axis=0, dtype=float)) / np.sqrt(len(side) * (len(side) - 1))


def _moderated(variances: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The variances as a level for each side times a level for each test, by maximum likelihood."""
    sides = variances.sum(axis=1, keepdims=True) + TINY
    for _ in range(5):
        tests = (freedom * variances / sides).sum(axis=0) / freedom.sum() + TINY
        sides = (variances / tests).sum(axis=1, keepdims=True) + TINY
    return sides * (freedom * variances / sides).sum(axis=0) / freedom.sum()


def _freedom(variances: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Welch and Satterthwaite's degrees of freedom of the variances' sum."""
    shares = (variances + TINY) / (variances + TINY).sum(axis=0)
    return 1 / (shares**2 / freedom).sum(axis=0)


def _spectrum(residuals: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """For each test, the eigenvalues of the covariance as shares of their sum.

    A sample's are too uneven. They are drawn towards their mean until the sum of their squares is
    what a Wishart matrix's moments imply at twice the degrees of freedom. That goes about half
    way: the whole way gave too many small p-values in simulations, since the moments are noisy.
    """
    by_test, width = residuals.swapaxes(0, 1), residuals.shape[2]
    narrow = by_test if len(residuals) < width else by_test.swapaxes(1, 2)
    values = np.maximum(np.linalg.eigvalsh(narrow @ narrow.swapaxes(1, 2)), TINY)
    shares = np.pad(
        values / values.sum(axis=1, keepdims=True), [(0, 0), (width - values.shape[1], 0)]
    )
    observed = np.square(shares).sum(axis=1)
    expected = (2 * freedom * observed - 1) / (2 * freedom + 1 - 2 * observed)
    kept = np.clip((expected - 1 / width) / np.maximum(observed - 1 / width, TINY), 0, 1)
    return 1 / width + np.sqrt(kept)[:, None] * (shares - 1 / width)


def ratio_tail(ratio: np.ndarray, spectrum: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The chance that Σ λ χ²(1) exceeds ``ratio`` times Σ λ χ²(f) / f, with λ from ``spectrum``.

    It is the saddlepoint approximation, which unlike a matched F holds far into the tail.
    """
    ratio = np.where(np.abs(ratio - 1) < 0.01, 0.99, ratio)  # At 1 the formula is 0 / 0.
    above, below, f = spectrum, spectrum * (ratio / freedom)[:, None], freedom[:, None]
    low, high = -1 / below.max(axis=1, keepdims=True), 1 / above.max(axis=1, keepdims=True)
    low = np.where(ratio[:, None] > 1, 0, low)
    for _ in range(BISECTIONS):  # for twice the point where the cumulant function is least
        point = (low + high) / 2
        up, down = above / (1 - point * above), below / (1 + point * below)
        rises = (up - f * down).sum(axis=1, keepdims=True) > 0
        low, high = np.where(rises, low, point), np.where(rises, point, high)
    depth = (np.log1p(-point * above) + f * np.log1p(point * below)).sum(axis=1)
    root = np.sign(point[:, 0]) * np.sqrt(np.maximum(depth, TINY))
    scaled = point[:, 0] * np.sqrt((up**2 + f * down**2).sum(axis=1) / 2)
    return special.ndtr(-root - np.log(scaled / root) / root)
