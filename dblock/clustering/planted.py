"""The rates of a degree-corrected planted partition, by which refinement moves nodes.

Each cluster has a size and an inner rate of its own, and one rate holds between all clusters. That
is few enough parameters for a sparse graph to fix. Rates are relative to chance.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Planted:
    """For each cluster, with weights counted in edges and each edge seen from both its ends."""

    sizes: np.ndarray
    volumes: np.ndarray
    inside: np.ndarray

    @classmethod
    def of(cls, weights: Any, sizes: np.ndarray, unit: float) -> Self:
        """From the weights between the clusters, of which ``unit`` counts as one edge."""
        return cls(sizes, weights.sum(axis=1) / unit, weights.diagonal() / unit)

    @property
    def total(self) -> float:
        return self.volumes.sum()

    @property
    def expected(self) -> np.ndarray:
        """The inner weights if edges fell at random."""
        return self.volumes**2 / self.total

    @property
    def outside(self) -> float:
        return max(self.total - self.inside.sum(), 0.5)

    @property
    def assortative(self) -> bool:
        return bool(self.expected.sum() < min(self.inside.sum(), self.total))

    @property
    def between(self) -> float:
        return self.outside / max(self.total - self.expected.sum(), 1e-9)

    @property
    def within(self) -> np.ndarray:
        """The geometric mean of a cluster's own inner rate and the pooled one.

        The first alone favours small dense clusters, and the second misjudges large ones.
        """
        pooled = self.inside.sum() / self.expected.sum()
        rates = (self.inside + 1) / (self.expected + 1 / pooled)
        return np.sqrt(pooled * np.maximum(rates, self.between))
