"""Chebyshev filters: polynomials in A that damp an interval of its spectrum and lift the rest.

Among polynomials of one degree that stay within ±1 on the interval, Chebyshev's grows fastest
outside it. Where the power method needs p passes, it needs about √p.

The margins by which intervals and degrees are chosen here are dblock's own.
"""

import math
from dataclasses import dataclass

import numpy as np

from dblock.linalg.eigen.ritz import Ritz, Which
from dblock.tall.array import Tall

FIRST_DEGREE = 4
MOST_DEGREE = 24
# The most that a filter may lift one eigenvector over a wanted one, in float32's 7 digits.
DYNAMIC_RANGE = 1e5


@dataclass(frozen=True)
class Filter:
    low: float
    high: float
    degree: int

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> float:
        return (self.high - self.low) / 2

    def growth(self, values: np.ndarray) -> np.ndarray:
        """The logarithm of the factor by which one more degree lifts each eigenvalue's vector."""
        return np.arccosh(np.maximum(np.abs(values - self.centre) / self.radius, 1))

    def first_term(self, x: Tall, image: Tall) -> Tall:
        """T₁(A)X, from AX."""
        return image.map(_recur, x, 0.0, self.centre, 1 / self.radius)

    def next_term(self, previous: Tall, current: Tall, image: Tall) -> Tall:
        """Tⱼ₊₁(A)X, from Tⱼ₋₁(A)X, Tⱼ(A)X and A times that."""
        return image.map(_recur, current, previous, self.centre, 2 / self.radius)


def first_filter(ritz: Ritz, floor: float) -> Filter:
    """The filter for a random block, which shows only the spectrum's mean and spread.

    The noise of a random graph fills a semicircle that ends two deviations from its mean
    (Wigner's law).
    """
    mean, spread = (
        float(np.median(ritz.values)),
        max(ritz.spread, 1e-4 * float(ritz.residuals.max())),
    )
    return Filter(max(mean - 2 * spread, floor), mean + 2 * spread, FIRST_DEGREE)


def damped_interval(ritz: Ritz, k: int, which: Which, bottom: float, degree: int) -> Filter:
    """Damp all that lies below the block's own values, down to the ``bottom`` of the spectrum."""
    if which == "magnitude":
        wanted, rest = ritz.magnitudes[k - 1], ritz.magnitudes[-1]
        bottom = -rest
    else:
        wanted, rest = ritz.values[k - 1], ritz.values[-1]
        rest = min(rest + ritz.residuals[-1], (rest + wanted) / 2)
    # Where an eigenvalue repeats past the block's edge, the interval must still end short of it.
    margin = max((wanted - bottom) / degree**2, 1e-9 * ritz.magnitudes.max())
    high = min(rest, wanted - margin)
    if which == "magnitude":
        bottom = -high - (wanted - high) / 3  # Off centre, so that λ and −λ grow differently.
    return Filter(float(min(bottom, high - margin)), float(high), degree)


def useful_degree(chosen: Filter, values: np.ndarray, shortfalls: np.ndarray) -> int:
    """The degree that would shrink each wanted residual by its ``shortfall``, within bounds."""
    growth = np.maximum(chosen.growth(values), 1e-9)
    needed = (np.arccosh(np.maximum(1.5 * shortfalls, 1)) / growth)[shortfalls > 1].max()
    return max(min(math.ceil(needed), chosen.degree), 1)


def _recur(
    image: np.ndarray, current: np.ndarray, previous: np.ndarray | float, shift: float, scale: float
) -> np.ndarray:
    term = current * -shift
    term += image
    term *= scale
    term -= previous
    return term
