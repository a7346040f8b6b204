"""How the clusters of two partitions of the same nodes overlap."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dblock.clustering.multilevel.sums import heaviest
from dblock.graph.csr import readonly


@dataclass(frozen=True)
class Overlap:
    """The pairs of clusters that share nodes, one from each partition, and how many they share."""

    firsts: np.ndarray
    seconds: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray, sizes: np.ndarray | None = None) -> Self:
        """From the labels of nodes, or of groups with ``sizes``. One with a -1 does not count."""
        both, width = (first >= 0) & (second >= 0), int(second.max(initial=0)) + 1
        keys = first[both].astype(np.int64) * width + second[both]
        weights = None if sizes is None else sizes[both]
        if keys.max(initial=0) < 4 * len(keys):
            pairs = np.flatnonzero(counts := np.bincount(keys, weights))
            return cls(*np.divmod(pairs, width), counts[pairs].astype(float))
        pairs, keys = np.unique(keys, return_inverse=True)
        return cls(*np.divmod(pairs, width), np.bincount(keys, weights).astype(float))

    def merged(self, first_groups: np.ndarray, second_groups: np.ndarray) -> Self:
        """The overlap of groups of these clusters."""
        return self.of(first_groups[self.firsts], second_groups[self.seconds], self.counts)

    @cached_property
    def _sizes(self) -> tuple[Any, Any]:
        return np.bincount(self.firsts, self.counts), np.bincount(self.seconds, self.counts)

    @property
    def jaccard(self) -> np.ndarray:
        """For each pair, the nodes in both over the nodes in either."""
        first, second = self._sizes
        return self.counts / (first[self.firsts] + second[self.seconds] - self.counts)

    def places(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Where some pairs of clusters that share nodes stand among all."""
        width = self.seconds.max() + 1
        return np.searchsorted(self.firsts * width + self.seconds, first * np.int64(width) + second)

    def matches(self, k: int) -> np.ndarray:
        """For each of the first partition's k clusters, its match in the second, or -1.

        Two clusters match if each shares more nodes with the other than with any third.
        """
        forth, back = (heaviest(side, self.counts) for side in (self.firsts, self.seconds))
        mutual, matched = np.intersect1d(forth, back, assume_unique=True), np.full(k, -1)
        matched[self.firsts[mutual]] = self.seconds[mutual]
        return matched

    @property
    def adjusted_rand(self) -> float:
        return adjusted_rand(self.firsts, self.seconds, self.counts) if len(self.counts) else 1.0


def adjusted_rand(first: np.ndarray, second: np.ndarray, sizes: np.ndarray) -> float:
    """Of two partitions of groups of nodes, which have ``sizes``. No label is -1."""
    from dblock.clustering.multilevel import louvain_kernel

    labels = (np.asarray(partition, np.int32) for partition in (first, second))
    return louvain_kernel.adjusted_rand(*readonly(*labels, np.asarray(sizes, np.float64)))
