"""What the multilevel engine shows of K, before any eigenvector of the graph itself is found."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dblock.clustering.choose_k.rank import GAP_WINDOW, has_gap
from dblock.clustering.multilevel.coarse import merged
from dblock.clustering.multilevel.fine import MOST_DENSE, FineClusters
from dblock.clustering.planted import Planted
from dblock.graph.matrices import Matrices
from dblock.graph.weights import unevenness
from dblock.linalg.laplacians import undirected_degrees
from dblock.methods.hierarchical.cuts import communities
from dblock.methods.laplacian import Laplacian

LEAST_SHARE = 0.6  # A gap counts if it leaves this share of modularity's clusters.


@dataclass(frozen=True)
class Communities:
    fine: FineClusters
    groups: np.ndarray
    """The fine clusters' labels of greatest modularity."""
    values: np.ndarray
    """The coarse graph's leading eigenvalues."""
    modularity: float

    @classmethod
    def of(cls, laplacian: Laplacian, finest: int, rng: np.random.Generator) -> Self:
        fine = FineClusters.of(laplacian.graph, None, rng, finest)
        groups = communities(fine, rng)
        count = min(2 * (int(groups.max()) + 1) + 2 * GAP_WINDOW, MOST_DENSE // 2)
        model = Planted.of(merged(fine.weights, groups), np.bincount(groups), 1)
        return cls(fine, groups, fine.spectrum(laplacian.tau, count).values, model.modularity)

    @cached_property
    def gap(self) -> int | None:
        """K at the last clear gap of the coarse spectrum, unless modularity finds far more."""
        found = int(self.groups.max()) + 1
        positive = int((self.values > 1e-3 * self.values[0]).sum())
        ks = range(max(int(LEAST_SHARE * found), 2), min(2 * found + GAP_WINDOW, positive) + 1)
        return max((k for k in ks if has_gap(self.values, k)), default=None)

    @property
    def significant(self) -> bool:
        """Whether the modularity is well above what a random graph has by chance."""
        chance = min(chance_modularity(self.fine.level.graph), 1)
        return self.modularity > chance + min(chance / 2, (1 - chance) / 3)


def chance_modularity(graph: Matrices) -> float:
    """0.97·⟨√d⟩/⟨d⟩ (Reichardt and Bornholdt 2006), with uneven weights counted as fewer edges."""
    counts = np.diff(graph.adjacency.indptr[:])
    counts = counts if graph.symmetric else counts + np.diff(graph.transpose.indptr[:])
    degrees = undirected_degrees(graph)
    spread = (degrees / np.sqrt(np.maximum(counts, 1))).sum() / degrees.sum()
    return float(0.97 * spread * np.sqrt(unevenness(graph)))
