"""The communities of a graph: fine clusters, a sweep over their resolutions, and refinement."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dblock.clustering.block_model import BlockModel
from dblock.clustering.components import Components
from dblock.clustering.multilevel.beliefs import refine_beliefs, restore_emptied
from dblock.clustering.multilevel.coarse import block_model
from dblock.clustering.multilevel.fine import FineClusters
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted, descend, inherited
from dblock.clustering.multilevel.sweep import Scale, Sweep
from dblock.clustering.multilevel.tree import affinity_linkage, cut_leaves
from dblock.graph.graph import Graph
from dblock.resume.iteration import stage


@dataclass(frozen=True, eq=False)
class Communities:
    components: Components
    sweep: Sweep
    scale: Scale
    labels: np.ndarray
    """Those of the large components, and -1 elsewhere."""
    lead: np.ndarray
    """How much likelier each node's cluster is than the next, from 0 to 1."""
    is_told: bool

    @classmethod
    def of(cls, graph: Graph, k: int | None, refine: bool, rng: np.random.Generator) -> Self:
        """Of a graph without loops."""
        components = Components.of(graph, k)  # 1. components
        fine = FineClusters.of(Level.of(graph), components, k or 0, rng)  # 2. fine clusters
        sweep = Sweep.of(fine, rng)  # 3. every resolution
        if not k and sweep.is_too_coarse:
            with stage("finer"):
                fine = FineClusters.of(fine.level, components, len(fine), rng)
            sweep = Sweep.of(fine, rng)
        scale = sweep.at(_share(components, sweep, k)) if k else sweep.chosen  # 4. one of them

        # 5. Clusters move at each level on the way down, and then the nodes in doubt.
        cut = inherited(scale.groups, fine.labels)
        moved = descend(fine.pyramid, scale.groups, scale.resolution, rng)
        moved = restore_emptied(cut, moved) if k else compacted(moved)
        labels, lead = refine_beliefs(fine.level, moved, moves=refine)
        if not (k or sweep.plateaus):
            model = block_model(fine.level, labels := compacted(labels))
            if model.beats_chance and (groups := _best_merges(model)).max() < labels.max():
                with stage("merged"):
                    labels, lead = refine_beliefs(
                        fine.level, inherited(groups, labels), moves=refine
                    )
        kept = restore_emptied(moved, labels) if k else labels
        return cls(components, sweep, scale, compacted(kept), lead * (kept == labels), bool(k))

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
        return descend(pyramid, scale.groups, scale.resolution, rng) if scale else None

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
        return not self.is_told or _best_merges(self.model).max() == self.labels.max()


def _share(components: Components, sweep: Sweep, k: int) -> int:
    """Small components get the clusters that the large ones clearly have no use for."""
    if not len(components.small):
        return components.share_of_large(k, k)
    if sweep.plateaus:
        return components.share_of_large(k, sweep.chosen.k)
    has_clusters = sweep.fine.model.merged(sweep.chosen.groups).beats_chance
    return components.share_of_large(k, k if has_clusters else 1)


def _best_merges(model: BlockModel) -> np.ndarray:
    """The groups of clusters that score best. Clusters that only noise has divided are one."""
    linkage = affinity_linkage(model.counts)
    cuts = (cut_leaves(linkage, k) for k in range(len(model.sizes), 0, -1))
    return max(cuts, key=lambda groups: model.merged(groups).score)
