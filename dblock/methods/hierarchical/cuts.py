"""The clusters that refinement starts from: at a given K, or at one that is chosen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.clustering.kmeans import fine_kmeans, kmeans
from dblock.clustering.mean_field import none_lost
from dblock.clustering.multilevel.beliefs import refine_beliefs
from dblock.clustering.multilevel.coarse import cluster_weights, merged
from dblock.clustering.multilevel.fine import PER_CLUSTER, FineClusters
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import coarsen, compacted, descend, inherited, move
from dblock.clustering.multilevel.tree import (
    affinity_linkage,
    cluster_totals,
    cut_leaves,
    merge_weights,
)
from dblock.clustering.planted import Planted
from dblock.resume.iteration import stage
from dblock.runtime.job import current_job
from dblock.tall.array import Tall

# These were chosen on the graphs that docs/methods/auto.md marks as used for tuning.
SPARED_MODULARITY = 0.025  # the share that may be given up for fewer clusters
KINDRED = 2  # Two clusters may merge if they link this many times as much as others do,
DEVIATIONS = 3  # and by this many of Poisson's deviations more.
LEAST_SPECTRAL_FINE = 16
TRIAL_STEPS = 2


@dataclass(frozen=True)
class Cut:
    labels: np.ndarray
    model: Planted

    @classmethod
    def of(cls, fine: np.ndarray, weights: Any, groups: np.ndarray, unit: float) -> "Cut":
        """Groups of some fine clusters, between which are ``weights``."""
        sizes = np.bincount(groups, np.bincount(fine + 1)[1:])
        return cls(inherited(groups, fine), Planted.of(merged(weights, groups), sizes, unit))

    @classmethod
    def of_tree(cls, level: Level, fine: np.ndarray, k: int) -> "Cut":
        weights = cluster_weights(level, fine)
        groups = cut_leaves(affinity_linkage(weights), min(k, weights.shape[0]))
        return cls.of(fine, weights, groups, level.unit)


def best_cut(fine: FineClusters, points: Tall | None, k: int, rng: np.random.Generator) -> Cut:
    """The likeliest of three: the trees over two kinds of fine cluster, and k-means.

    A tree suits clusters of very different sizes. Fine clusters from moves suit sparse and spatial
    graphs, and those from the unit rows ``points`` of the eigenvectors suit noisy ones.
    """
    level, placed = fine.level, fine.labels >= 0
    if len(fine.sizes) >= k:
        cuts = [Cut.of(fine.labels, fine.weights, cut_leaves(fine.linkage, k), level.unit)]
    else:
        cuts = [Cut.of_tree(level, _with_singles(level, fine.labels, k), k)]
    if points is not None:
        count = max(PER_CLUSTER * k, LEAST_SPECTRAL_FINE)
        for labels in (
            kmeans(points, k, rng, placed, rough=True).labels,
            fine_kmeans(points, count, rng, placed),
        ):
            if labels.max() + 1 >= k:
                cuts.append(Cut.of_tree(level, labels, k))
    if len(cuts) > 1:
        cuts = [_tried(level, cut, number) for number, cut in enumerate(cuts)]
    return max(cuts, key=lambda cut: cut.model.evidence)


def _tried(level: Level, cut: Cut, number: int) -> Cut:
    """A few steps of refinement, since a tree's cut has rougher borders than that of k-means."""
    with stage(f"trial-{number}"):
        labels = none_lost(cut.labels, *refine_beliefs(level, cut.labels, cut.model, TRIAL_STEPS))[
            0
        ]
    return Cut(
        labels, Planted.of(cluster_weights(level, labels), np.bincount(labels + 1)[1:], level.unit)
    )


@stage("communities")
def communities(fine: FineClusters, rng: np.random.Generator) -> np.ndarray:
    """The fine clusters' labels of greatest modularity."""
    current_job().progress.phase("Merging")
    top = fine.pyramid.levels[-1]
    pyramid = coarsen(top, np.ones(len(top), bool), np.inf, rng)
    labels = descend(pyramid, np.arange(len(pyramid.levels[-1]), dtype=np.int32), rng)
    return compacted(move(top, labels[pyramid.parents[0]], np.inf, rng))


def chosen_cut(fine: FineClusters, groups: np.ndarray, rng: np.random.Generator) -> Cut:
    """Carry the `communities` down the levels, then merge those that modularity barely parts."""
    pyramid = fine.pyramid
    labels = descend(pyramid, groups, rng)
    weights, unit = cluster_weights(pyramid.levels[1], labels), fine.level.unit
    return Cut.of(inherited(labels, pyramid.parents[0]), weights, _fewer(weights / unit), unit)


def _fewer(counts: Any) -> np.ndarray:
    """Modularity has many partitions near its peak. This takes a coarse one, up the tree."""
    k = counts.shape[0]
    model, linkage = Planted.of(counts, np.ones(k), 1), affinity_linkage(counts)
    links, volumes = merge_weights(counts, linkage), cluster_totals(model.volumes, linkage)
    chance = volumes[linkage[:, :2].astype(int)].prod(axis=1) / model.total
    usual = model.between * chance
    kindred = (links >= KINDRED * usual) & (links >= usual + DEVIATIONS * np.sqrt(usual))
    losses = np.cumsum(2 * (chance - links) / model.total)
    merges = np.cumprod(kindred & (losses <= SPARED_MODULARITY * model.modularity)).sum()
    return cut_leaves(linkage, max(k - int(merges), min(k, 2)))


def _with_singles(level: Level, fine: np.ndarray, k: int) -> np.ndarray:
    """Where a hub has drawn in so many nodes that there are under k clusters, free the lightest."""
    order = np.flatnonzero(fine >= 0)
    singles = order[np.argsort(level.degrees[order], kind="stable")[:k]]
    labels = fine.copy()
    labels[singles] = fine.max() + 1 + np.arange(len(singles))
    return compacted(labels)
