"""A Gaussian mixture whose last coordinates are noise (Sanna Passino et al., equation 3.3).

In component k, row i is normal with covariance Σₖ/wᵢ, for a known precision wᵢ. The first d
coordinates have a free mean and a full covariance; the rest have mean 0 and a variance each.
A squared distance is linear in a row's monomials, so each half of an EM step is a matrix product.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import lgamma
from typing import Any

import numpy as np

from dblock.runtime.stops import check_stop

LEAST_VARIANCE = 1e-8
BETWEEN = np.linspace(0, 1, 41)[:, None]  # places on the way from one mean to another
CHUNK_CELLS = 2**20
NEGLIGIBLE = -50  # A log-probability below this only makes slow, subnormal numbers.


@dataclass(frozen=True)
class Mixture:
    """The components that are most likely given their summed `monomials`."""

    sums: np.ndarray
    """A row a component: the rows' monomials, weighted by their posterior probabilities."""
    d: int
    freedom: float = np.inf
    """Where this is finite, the components are Student's t, and have no noise coordinates."""

    @property
    def k(self) -> int:
        return len(self.sums)

    @property
    def sizes(self) -> np.ndarray:
        return self.sums[:, 0] + 1e-10

    @property
    def shares(self) -> np.ndarray:
        return self.sizes / self.sizes.sum()

    @cached_property
    def means(self) -> np.ndarray:
        return self.sums[:, 2 : 2 + self.d] / (self.sums[:, 1:2] + 1e-10)

    @cached_property
    def covariances(self) -> np.ndarray:
        return self._shrunk(self.scatters) + LEAST_VARIANCE * np.eye(self.d)

    @cached_property
    def noise(self) -> np.ndarray:
        """The variances of the last coordinates."""
        return self._shrunk(self.sums[:, _noise_from(self.d) :]) + LEAST_VARIANCE

    @property
    def scatters(self) -> np.ndarray:
        rows, columns = _pairs(self.d)
        second = np.empty((self.k, self.d, self.d))
        second[:, rows, columns] = self.sums[:, 2 + self.d : _noise_from(self.d)]
        second[:, columns, rows] = second[:, rows, columns]
        return second - self.sums[:, 2 : 2 + self.d, None] * self.means[:, None, :]

    @cached_property
    def log_determinants(self) -> np.ndarray:
        return np.linalg.slogdet(self.covariances)[1] + np.log(self.noise).sum(axis=1)

    @property
    def n_parameters(self) -> float:
        """As equation 4.1 counts them."""
        return self.k * (self.d * (self.d + 1) / 2 + self.d + self.noise.shape[1] + 1)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """For each component, what turns a row's monomials into log(ψₖ × its normal density).

        The term m/2 · log(wᵢ/2π) is left out, since it is the same in every model.
        """
        precisions, (rows, columns) = np.linalg.inv(self.covariances), _pairs(self.d)
        linear = np.einsum("kij,kj->ki", precisions, self.means)
        constant = np.log(self.shares) - self.log_determinants / 2
        quadratic = precisions[:, rows, columns] * np.where(rows == columns, -0.5, -1)
        offset = -np.einsum("ki,ki->k", linear, self.means) / 2
        return np.column_stack([constant, offset, linear, quadratic, -0.5 / self.noise])

    def without_noise(self) -> "Mixture":
        return replace(self, sums=self.sums[:, : _noise_from(self.d)])

    def valleys(self, grain: float = 0.0) -> np.ndarray:
        """For each pair of components, how far their density dips between them, from 0 to 1.

        It is 0 if the two make a single peak. They are projected on Fisher's discriminant, each
        with the spread of its typical row. A low-degree node's position takes discrete values,
        ``grain`` times the distance between two clusters apart. Those false peaks are blurred.
        """
        spreads = self.covariances * (self.sizes / (self.sums[:, 1] + 1e-10))[:, None, None]
        offsets = self.means - self.shares @ self.means
        spreads += self.k * grain**2 * (offsets.T * self.shares) @ offsets
        depths = [np.empty(0)]
        for first in range(self.k - 1):
            spread, rest = spreads[first], spreads[first + 1 :]
            differences = self.means[first + 1 :] - self.means[first]
            axes = np.linalg.solve(spread + rest, differences[..., None])[..., 0]
            lengths = np.einsum("ki,ki->k", axes, differences) ** 2 + 1e-300
            near = np.einsum("ki,ij,kj->k", axes, spread, axes) / lengths + 1e-300
            far = np.einsum("ki,kij,kj->k", axes, rest, axes) / lengths + 1e-300
            density = np.logaddexp(
                _log_density(BETWEEN, near, self.sizes[first]),
                _log_density(1 - BETWEEN, far, self.sizes[first + 1 :]),
            )
            rims = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
            depths.append(-np.expm1((density - np.minimum(*rims)).min(axis=0)))
        return np.concatenate(depths)

    def _shrunk(self, scatters: np.ndarray) -> np.ndarray:
        """Each component counts d more rows of the pooled spread, so none collapses on a few."""
        sizes = self.sizes.reshape(-1, *[1] * (scatters.ndim - 1))
        return (scatters + self.d * scatters.sum(axis=0) / sizes.sum()) / (sizes + self.d)


def monomials(points: np.ndarray, precisions: np.ndarray, d: int) -> Iterator[np.ndarray]:
    """A column a point, some at a time: 1, then w times 1, x, x's products, and noise squared."""
    height = _noise_from(d) + points.shape[1] - d
    step = max(CHUNK_CELLS // height, 1)
    for start in range(0, len(points), step):
        x = np.ascontiguousarray(points[start : start + step].T, np.float64)
        terms = np.empty((height, x.shape[1]))
        terms[0], terms[1] = 1, precisions[start : start + step]
        weighted, row = np.multiply(x[:d], terms[1], out=terms[2 : 2 + d]), 2 + d
        for first in range(d):
            np.multiply(x[first:d], weighted[first], out=terms[row : (row := row + d - first)])
        np.multiply(x[d:] ** 2, terms[1], out=terms[row:])
        yield terms


def posteriors(terms: np.ndarray, mixture: Mixture) -> tuple[np.ndarray, Any, float]:
    """The E step: each component's probabilities and its trust in each point; the likelihood."""
    coefficients, freedom, trust = mixture.coefficients, mixture.freedom, 1.0
    scores = coefficients[:, 1:] @ terms[1:]  # −½ of the squared Mahalanobis distances
    if freedom < np.inf:
        half = (freedom + mixture.d) / 2
        stretch = np.maximum(1 - scores * (2 / freedom), 1)
        scores, trust = np.log(stretch) * -half, 2 * half / freedom / stretch
        scores += lgamma(half) - lgamma(freedom / 2) - mixture.d / 2 * np.log(freedom / 2)
    scores += coefficients[:, :1]
    best = scores.max(axis=0)
    scores -= best
    np.exp(np.maximum(scores, NEGLIGIBLE, out=scores), out=scores)
    totals = scores.sum(axis=0)
    scores /= totals
    return scores, trust, float(best.sum() + np.log(totals).sum())


def expected_sums(chunks: Iterable[np.ndarray], mixture: Mixture) -> tuple[np.ndarray, float]:
    """What some points add to the next mixture's sums, and to this mixture's likelihood."""
    sums, likelihood = np.zeros(mixture.sums.shape), 0.0
    for terms in chunks:
        check_stop()
        probabilities, trust, part = posteriors(terms, mixture)
        sums[:, 0] += probabilities.sum(axis=1)
        sums[:, 1:] += (probabilities * trust) @ terms[1:].T
        likelihood += part
    return sums, likelihood


def _log_density(offsets: np.ndarray, variances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.log(sizes) - (np.log(variances) + offsets**2 / variances) / 2


@cache
def _pairs(d: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(d)


def _noise_from(d: int) -> int:
    return 2 + d + d * (d + 1) // 2
