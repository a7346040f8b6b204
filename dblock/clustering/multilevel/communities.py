"""The communities of a graph: fine clusters, a sweep over their resolutions, and refinement."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dblock.clustering.block_model import BlockModel
from dblock.clustering.components import Components
from dblock.clustering.multilevel.beliefs import refine_beliefs
from dblock.clustering.multilevel.coarse import block_model
from dblock.clustering.multilevel.fine import COARSE_VECTORS, FineClusters, is_continuum
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import (
    compacted,
    descend,
    inherited,
    restore_emptied_clusters,
)
from dblock.clustering.multilevel.overlap import Overlap
from dblock.clustering.multilevel.split_merge import MOST_CLUSTERS, split_and_join, split_and_merge
from dblock.clustering.multilevel.sweep import Scale, Sweep
from dblock.clustering.multilevel.tree import affinity_linkage, cut_leaves
from dblock.graph.graph import Graph
from dblock.resume.iteration import stage

KEPT = 0.5  # the ARI from which the moves count as having kept the partition of the sweep


@dataclass(frozen=True, eq=False)
class Communities:
    components: Components
    sweep: Sweep
    scale: Scale
    labels: np.ndarray
    """The clusters of the nodes in the large components, and -1 for all other nodes."""
    lead: np.ndarray
    """How much likelier each node's cluster is than the next, from 0 to 1."""
    is_told: bool

    @classmethod
    def of(
        cls, graph: Graph, k: int | None, refine: bool, rng: np.random.Generator
    ) -> "Communities":
        """Of a graph without loops."""
        level = Level.of(graph)
        level.reserve(tall=4 * COARSE_VECTORS * len(level))  # A refusal comes before the work.
        components = Components.of(graph, k)  # 1. components
        fine = FineClusters.of(level, components, k or 0, rng)  # 2. fine clusters
        sweep = Sweep.of(fine, rng)  # 3. every resolution
        if not k and sweep.is_too_coarse:
            with stage("finer"):
                sweep = Sweep.of(FineClusters.of(level, components, len(fine), rng), rng)
        k = k and _share(components, sweep, k)

        def descended(sweep: Sweep) -> "Communities":  # 4. one partition of the sweep
            scale, pyramid = sweep.at(k) if k else sweep.chosen, sweep.fine.pyramid
            moved = descend(pyramid, scale.groups, scale.resolution, rng, keep_all=bool(k))
            return refined(sweep, scale, moved)

        def refined(sweep: Sweep, scale: Scale, start: np.ndarray) -> "Communities":
            labels, lead = refine_beliefs(level, start, moves=refine)  # 5. the nodes in doubt
            kept = restore_emptied_clusters(start, labels) if k else labels
            return cls(components, sweep, scale, compacted(kept), lead * (kept == labels), bool(k))

        communities = descended(sweep)
        if communities.cuts_across_fine_clusters:
            with stage("within"):
                sweep = Sweep.of(
                    FineClusters.of(level, components, k or 0, rng, communities.labels), rng
                )
                if k:
                    communities = descended(sweep)
                else:
                    communities = refined(
                        sweep, sweep.chosen, split_and_join(sweep, communities.labels, rng)
                    )
        if communities.on_plateau or communities.merges is None:
            return communities
        with stage("again"):  # Noise has divided some cluster.
            if not k:
                return refined(
                    sweep, communities.scale, inherited(communities.merges, communities.labels)
                )
            if (other := split_and_merge(sweep, k, rng)) is None:
                return communities
            return max(
                communities,
                refined(sweep, communities.scale, other),
                key=lambda each: each.model.score,
            )

    @property
    def cuts_across_fine_clusters(self) -> bool:
        """Whether the fine clusters were noise, and the moves found these in spite of them.

        Large blocks with few triangles do that. Moves never split a cluster, so it may hold two.
        """
        fine = self.sweep.fine
        if fine.model.beats_chance:
            return False
        swept = inherited(self.scale.groups, fine.labels)
        return Overlap.of(swept, self.labels).adjusted_rand < KEPT and self.model.beats_chance

    @cached_property
    def merges(self) -> np.ndarray | None:
        """Groups of the clusters that score better, if noise may have divided any.

        It has not if the fine clusters score better still, since the graph has that many more.
        """
        if not self.model.beats_chance or self.sweep.fine.model.score > self.model.score:
            return None
        if self.is_told and is_continuum(self.level):  # It may be divided into any number.
            return None
        linkage, k = affinity_linkage(self.model.counts), len(self.model.sizes)
        count = _peak(lambda count: self.model.merged(cut_leaves(linkage, count)).score, k)
        # The tree merges small clusters first, though a large one may be what was divided for K.
        likeliest = [self.model.reduced(k - 1)] if self.is_told and k <= MOST_CLUSTERS else []
        best = max(
            [cut_leaves(linkage, count), *likeliest],
            key=lambda groups: self.model.merged(groups).score,
        )
        return best if best.max() + 1 < k else None

    @property
    def level(self) -> Level:
        return self.sweep.fine.level

    @cached_property
    def model(self) -> BlockModel:
        return block_model(self.level, self.labels)

    @stage("finer-level")
    def finer(self, rng: np.random.Generator) -> np.ndarray | None:
        """The labels of a clear level within these clusters, if the sweep shows one."""
        scale = self.sweep.lasting_within(self.scale.k)
        pyramid = self.sweep.fine.pyramid
        return (
            descend(pyramid, scale.groups, scale.resolution, rng, keep_all=True) if scale else None
        )

    @property
    def on_plateau(self) -> bool:
        """Whether they last over many resolutions, and are more than the components."""
        k = self.scale.k
        return k > self.components.n_large and any(k == s.k for s in self.sweep.plateaus)

    @property
    def is_clear(self) -> bool:
        """Whether they are more than a random graph would give, and none is there only for K."""
        if self.on_plateau or not self.model.beats_chance:
            return self.on_plateau
        return not self.is_told or self.merges is None


def _peak(score: Callable[[int], float], most: int) -> int:
    """The count from 1 to ``most`` that scores best, by a search in ever smaller steps."""
    score, best, step = cache(score), most, most
    while step > 1:
        step = -(-step // 3)
        near = range(best + 3 * step, best - 3 * step - 1, -step)
        best = max((count for count in near if 1 <= count <= most), key=score)
    return best


def _share(components: Components, sweep: Sweep, k: int) -> int:
    """Small components get the clusters that the large ones clearly have no use for."""
    if not len(components.small):
        return components.share_of_large(k, k)
    if sweep.plateaus:
        return components.share_of_large(k, sweep.chosen.k)
    has_clusters = sweep.fine.model.merged(sweep.chosen.groups).beats_chance
    return components.share_of_large(k, k if has_clusters else 1)
