"""The partitions of the fine clusters at every resolution, and the choice among them.

Modularity sees one scale, and no one scale suits all graphs. So the Louvain method runs on the
coarse graph at many resolutions (Reichardt and Bornholdt 2006). That reads no edges.
"""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from dblock.clustering.multilevel.fine import (
    LEAST_COUNT,
    MOST_IN_CONSENSUS,
    PER_CLUSTER,
    FineClusters,
    is_continuum,
)
from dblock.clustering.multilevel.level import kernel_arrays
from dblock.clustering.multilevel.louvain import louvain_runs
from dblock.clustering.multilevel.moves import PLATEAU
from dblock.clustering.multilevel.overlap import adjusted_rand
from dblock.clustering.multilevel.sums import cluster_sums, in_double
from dblock.clustering.multilevel.tree import affinity_linkage, cut_leaves
from dblock.graph.csr import Slab, readonly
from dblock.runtime.job import current_job
from dblock.runtime.seeds import draw_seed

# These were chosen on the graphs that benchmarks/accuracy.py lists as used for tuning.
STEPS = 2  # resolutions for each doubling
USUAL = [2 ** (step / STEPS) for step in range(-6, 6)]  # the resolutions of the consensus
AT_ONCE = 6  # further resolutions that run side by side
SPREAD = 2  # doublings of the resolution: the deviation of the bell curve by which it leans
SAME = 0.95  # the ARI from which two partitions count as one
DOMINANT = 0.9  # A partition says little if one cluster has this share of the nodes.
NOTABLE_LEVELS = 3
CONSENSUS_RUNS, STRAY = 96, 0.1  # A stray has under this share of the mean size.
NOISE = 0.7  # in a repeat, the deviation of the logarithm of a weight
REPEATS, REPEAT_ENTRIES = (3, 12), 2**20  # the least and most repeats, and their entries


@dataclass(frozen=True, eq=False)
class Scale:
    """A partition of the fine clusters, and the resolution that gave it."""

    groups: np.ndarray
    resolution: float

    @cached_property
    def k(self) -> int:
        return int(self.groups.max()) + 1


@dataclass(frozen=True, eq=False)
class Sweep:
    fine: FineClusters
    scales: list[Scale]
    """By rising resolution, until the fine clusters no longer merge."""
    seed: int
    _modularities: dict[Scale, float] = field(default_factory=dict)
    _aris: dict[frozenset[Scale], float] = field(default_factory=dict)

    @classmethod
    def of(cls, fine: FineClusters, rng: np.random.Generator) -> Self:
        current_job().progress.phase("Sweeping")
        scales: list[Scale] = []
        rising = (USUAL[0] * 2 ** (step / STEPS) for step in itertools.count())
        while True:
            resolutions = list(itertools.islice(rising, AT_ONCE if scales else len(USUAL)))
            for scale in _scales(fine.graph, resolutions, rng):
                scales.append(scale)
                if scale.k >= SAME * len(fine) and scale.resolution >= fine.pyramid.resolution:
                    return cls(fine, scales, draw_seed(rng))

    @cached_property
    def plateaus(self) -> list[Scale]:
        """The partitions that hold while the resolution rises fourfold, to 1 or more."""
        lasting, first = [], 0
        while first < len(self.scales):
            rest = self.scales[first:]
            same = list(itertools.takewhile(lambda s: self._ari(rest[0], s) >= SAME, rest))  # noqa: B023
            low, high, middle = same[0].resolution, same[-1].resolution, same[len(same) // 2]
            is_long = round(high / low, 6) >= PLATEAU
            if is_long and round(high, 6) >= 1 and middle.k > 1 and self._modularity(middle) > 0:
                lasting.append(self._likeliest(middle, same))
            first += len(same) if is_long else 1
        return lasting

    @cached_property
    def ensemble(self) -> list[Scale]:
        """The partitions at the usual resolutions, and the same with less weight on hubs."""
        if self.scales[0].k == len(self.fine):  # Each fine cluster is a component.
            return []
        graph = self.fine.graph
        discount = (graph.row_sums() / self.fine.sizes).astype(np.float32) ** -0.5
        discounts = np.repeat(discount, np.diff(graph.indptr)) * discount[graph.indices]
        discounted = replace(graph, weights=graph.weights * discounts)
        scales = self.scales[: len(USUAL)]
        scales += _scales(discounted, USUAL, np.random.default_rng(self.seed))
        most = DOMINANT * self.fine.sizes.sum()
        scales = [s for s in scales if np.bincount(s.groups, self.fine.sizes).max() < most]
        return [scale for scale in scales if self._modularity(scale) > 0]

    @cached_property
    def chosen(self) -> Scale:
        """The likeliest plateau, or else the consensus: a good partition that is like the rest.

        The consensus leans to resolution 1. A graph whose modularity is above a half divides so
        easily that it leans to a lower one.
        """
        if self.plateaus:
            return max(self.plateaus, key=self.score)
        if not self.ensemble:
            return self.scales[0]
        centre = min(2 * (1 - max(map(self._modularity, self.ensemble))), 1)

        def nearness(scale: Scale) -> float:
            return np.exp(-((np.log2(scale.resolution / centre) / SPREAD) ** 2) / 2)

        best = max(self.ensemble, key=lambda scale: self._merit(scale) * nearness(scale))
        # Moves at no more than the usual resolution then dissolve the clusters that are loose.
        return Scale(best.groups, min(best.resolution, 1))

    @property
    def is_too_coarse(self) -> bool:
        """Whether there may be a plateau that the fine clusters are too few to show.

        The sign is many clusters that beat chance, and yet divide more slowly than those of a ring.
        """
        low, high = (self._k_at(resolution) for resolution in (2, 2 * PLATEAU))
        is_slow = LEAST_COUNT / PER_CLUSTER < high < low * PLATEAU**0.5
        return is_slow and not self.plateaus and self.fine.model.beats_chance

    def at(self, k: int) -> Scale:
        """A plateau of k clusters, or else the best of finer partitions merged down to k."""
        if plateau := next((scale for scale in self.plateaus if scale.k == k), None):
            return plateau
        if is_continuum(self.fine.level) and k < len(self.fine) <= 2 * MOST_IN_CONSENSUS:
            return self._consensus(k)
        cuts = [self._merged(scale, min(k, len(self.fine))) for scale in self._finer(k)]
        best = max(cuts, key=self._merit)
        return Scale(best.groups, min(best.resolution, self._resolution_of(k)))

    def score(self, scale: Scale) -> float:
        return self.fine.model.merged(scale.groups).score

    def notable_levels(self, chosen: int) -> list[int]:
        """Other numbers of clusters that last long, each at least twice or half the rest."""
        scales = [*self.plateaus, *filter(None, [self.lasting_within(chosen)])]
        if not self.plateaus:
            pairs = zip(self.scales, self.scales[STEPS:], strict=False)
            lasting = sorted(pairs, key=lambda pair: -self._ari(*pair))
            # Near the fine clusters, the sweep shows only how those happened to be cut.
            scales += [scale for scale, _ in lasting if 1 < scale.k < len(self.fine) / PER_CLUSTER]
        levels = [chosen]
        for scale in scales:
            if all(max(scale.k / level, level / scale.k) >= 2 for level in levels):
                levels.append(scale.k)
        return sorted(levels[1 : 1 + NOTABLE_LEVELS])

    def lasting_within(self, k: int) -> Scale | None:
        """The first partition into twice k clusters or more that holds while resolution doubles."""
        pairs = zip(self.scales, self.scales[STEPS:], strict=False)
        finer = (pair for pair in pairs if 2 * k <= pair[0].k < len(self.fine) / PER_CLUSTER)
        return next((low for low, high in finer if self._ari(low, high) >= SAME), None)

    def repeats(self, scale: Scale) -> list[Scale]:
        """Partitions at about the resolution of this one, each with noise on the weights."""
        like = max(self.ensemble + self.scales, key=lambda other: self._ari(scale, other))
        graph, rng = self.fine.graph, np.random.default_rng(self.seed)
        count = np.clip(REPEAT_ENTRIES // len(graph.indices), *REPEATS)
        return _scales(graph, [like.resolution] * count, rng, NOISE)

    def _likeliest(self, middle: Scale, plateau: list[Scale]) -> Scale:
        """Along a plateau a pair of clusters may part, and the score says whether it should.

        A much smaller new cluster does not count: a fine cluster of mixed nodes scores well alone.
        """

        def smallest(scale: Scale) -> float:
            return np.bincount(scale.groups, self.fine.sizes).min()

        finer = [s for s in plateau if s.k > middle.k and 2 * smallest(s) > smallest(middle)]
        return max([middle, *finer], key=self.score) if finer else middle

    def _k_at(self, resolution: float) -> int:
        return next((s.k for s in self.scales if s.resolution >= resolution), len(self.fine))

    def _consensus(self, k: int) -> Scale:
        """Average linkage, by how often runs at about the resolution of k part two fine clusters.

        A continuum has many partitions that are about as good, and noise picks the best of them.
        """
        from scipy.cluster.hierarchy import linkage
        from scipy.spatial.distance import pdist

        middle, rng = self._resolution_of(k), np.random.default_rng(self.seed)
        resolutions = np.geomspace(middle / 2, middle * 2, CONSENSUS_RUNS).tolist()
        current_job().hold(12 * len(self.fine) ** 2)
        runs = np.column_stack(louvain_runs(self.fine.graph, resolutions, rng))
        tree, sizes = linkage(pdist(runs, "hamming"), "average"), self.fine.sizes
        for count in range(k, len(self.fine) + 1):  # A stray that no run places is no cluster.
            groups = cut_leaves(tree, count)
            if np.count_nonzero(np.bincount(groups, sizes) >= STRAY * sizes.sum() / k) >= k:
                return self._merged(Scale(groups, middle), k)
        return Scale(cut_leaves(tree, k), middle)

    def _merged(self, scale: Scale, k: int) -> Scale:
        weights = cluster_sums(self.fine.graph, scale.groups, scale.k)[1]
        linkage = affinity_linkage(in_double(weights))
        return Scale(cut_leaves(linkage, k)[scale.groups], scale.resolution)

    def _resolution_of(self, k: int) -> float:
        """The least that gives k clusters. At a higher one, moves would break large ones up."""
        return next((s.resolution for s in self.scales if s.k >= k), self.scales[-1].resolution)

    def _finer(self, k: int) -> list[Scale]:
        """The partitions that have k clusters or just over, or failing that the fine clusters."""
        leaves = Scale(np.arange(len(self.fine)), self.scales[-1].resolution)
        finer = [scale for scale in dict.fromkeys(self.ensemble + self.scales) if scale.k >= k]
        return [*sorted(finer, key=lambda scale: (scale.k, scale.resolution)), leaves][: len(USUAL)]

    def _merit(self, scale: Scale) -> float:
        """Its modularity, times its mean agreement with the ensemble."""
        agreement = [self._ari(scale, other) for other in self.ensemble] or [1]
        return float(np.mean(agreement)) * self._modularity(scale)

    def _ari(self, first: Scale, second: Scale) -> float:
        if (pair := frozenset([first, second])) not in self._aris:
            self._aris[pair] = adjusted_rand(first.groups, second.groups, self.fine.sizes)
        return self._aris[pair]

    def _modularity(self, scale: Scale) -> float:
        from dblock.clustering.multilevel.louvain_kernel import modularity

        if scale not in self._modularities:
            arrays = *kernel_arrays(self.fine.graph), *readonly(scale.groups)
            self._modularities[scale] = modularity(*arrays)
        return self._modularities[scale]


def _scales(
    graph: Slab, resolutions: list[float], rng: np.random.Generator, noise: float = 0.0
) -> list[Scale]:
    return list(map(Scale, louvain_runs(graph, resolutions, rng, noise), resolutions))
