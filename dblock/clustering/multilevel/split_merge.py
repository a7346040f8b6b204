"""Second tries that start from too many clusters, since moves merge clusters and split none."""

import numpy as np
from scipy.special import kl_div

from dblock.clustering.block_model import BlockModel
from dblock.clustering.multilevel.beliefs import refine_beliefs
from dblock.clustering.multilevel.coarse import cluster_weights, coarsened
from dblock.clustering.multilevel.fine import PER_CLUSTER, FineClusters
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted, descend, inherited, move
from dblock.clustering.multilevel.sums import of_clusters, paired
from dblock.clustering.multilevel.sweep import Sweep
from dblock.resume.iteration import stage

MOST_CLUSTERS = 1024  # before the merges, which hold a number for each pair


def split_and_join(sweep: Sweep, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move nodes among twice as many clusters as ``labels`` has, and join those by modularity."""
    fine, least = sweep.fine, 2 * (labels.max() + 1)
    scale = next((scale for scale in sweep.scales if scale.k >= least), sweep.scales[-1])
    parts = descend(fine.pyramid, scale.groups, scale.resolution, rng, keep_all=False)
    coarse = coarsened(fine.level, parts)
    joined = move(coarse, np.arange(len(coarse), dtype=np.int32), 1.0, rng)
    return inherited(compacted(joined), parts)


@stage("split-merge")
def split_and_merge(sweep: Sweep, k: int, rng: np.random.Generator) -> np.ndarray | None:
    """Refine too many clusters, split off their densest parts, and merge by the score down to k.

    That finds clusters of very unlike sizes. It gives None where they would be too many.
    """
    scales = [scale for scale in sweep.scales if k <= scale.k <= MOST_CLUSTERS - k]
    if not scales:
        return None
    scale = next((scale for scale in scales if scale.k >= PER_CLUSTER * k), scales[-1])
    fine, level = sweep.fine, sweep.fine.level
    moved = descend(fine.pyramid, scale.groups, scale.resolution, rng, keep_all=False)
    labels = compacted(refine_beliefs(level, moved)[0])

    parts = compacted(paired(labels, _smaller_than(fine)))
    coarse, sizes = coarsened(level, parts), np.bincount(parts + 1)[1:]
    groups = _split(coarse, of_clusters(parts, labels), k)
    counts = cluster_weights(coarse, groups) / (2 * level.noise)
    return inherited(BlockModel(counts, np.bincount(groups, sizes)).reduced(k)[groups], parts)


def _smaller_than(fine: FineClusters) -> np.ndarray:
    """Earlier clusters of half the size, since a fine one may hold a small community and more."""
    labels, *later = fine.pyramid.parents
    for parents in later:
        if parents.max() + 1 >= 2 * len(fine):
            labels = inherited(parents, labels)
    return labels


def _split(parts: Level, groups: np.ndarray, count: int) -> np.ndarray:
    """Give new labels to the parts that are densest, against the rate of their own group."""
    shares = parts.degrees / np.bincount(groups, parts.degrees)[groups]
    expected = cluster_weights(parts, groups).diagonal()[groups] * shares**2
    excess = kl_div(np.maximum(parts.inside, expected), expected)
    densest, split = np.argsort(-excess, kind="stable")[:count], groups.copy()
    split[densest] = groups.max() + 1 + np.arange(len(densest))
    return compacted(split)
