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
        if not (k or sweep.plateaus) and (fewer := _paid_for(fine.level, labels)) is not None:
            with stage("merged"):
                labels, lead = refine_beliefs(fine.level, fewer, moves=refine)
        kept = restore_emptied(moved, labels) if k else labels
        return cls(components, sweep, scale, compacted(kept), lead * (kept == labels))

    @property
    def level(self) -> Level:
        return self.sweep.fine.level

    @cached_property
    def model(self) -> BlockModel:
        return block_model(self.level, self.labels)

    @property
    def on_plateau(self) -> bool:
        """Whether they last over many resolutions, and are more than the components."""
        k = self.scale.k
        return k > self.components.n_large and any(k == s.k for s in self.sweep.plateaus)

    @property
    def is_clear(self) -> bool:
        """Whether they are more than a random graph would give."""
        return self.on_plateau or self.model.beats_chance


def _share(components: Components, sweep: Sweep, k: int) -> int:
    """Small components get the clusters that the large ones clearly have no use for."""
    if not len(components.small):
        return components.share_of_large(k, k)
    if sweep.plateaus:
        return components.share_of_large(k, sweep.chosen.k)
    has_clusters = sweep.fine.model.merged(sweep.chosen.groups).beats_chance
    return components.share_of_large(k, k if has_clusters else 1)


def _paid_for(level: Level, labels: np.ndarray) -> np.ndarray | None:
    """The clusters after any merges that raise their score, as when noise has divided them."""
    model = block_model(level, labels := compacted(labels))
    if not model.beats_chance:
        return None
    linkage = affinity_linkage(model.counts)
    cuts = (cut_leaves(linkage, k) for k in range(len(model.sizes), 0, -1))
    best = max(cuts, key=lambda groups: model.merged(groups).score)
    return inherited(best, labels) if best.max() < labels.max() else None
