"""The finest types: each has a mean profile, and they have a tree."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dblock.clustering.multilevel.moves import compacted, inherited
from dblock.clustering.multilevel.tree import Tree, affinity_linkage, cut_leaves
from dblock.clustering.profiles.profiles import Profiles
from dblock.clustering.profiles.rows import indicators, nearest
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.tall.array import Tall
from dblock.tall.blocks import broadcast_sparse

DIMENSIONS, POWER_STEPS = 16, 6


@dataclass(frozen=True, eq=False)
class Leaves:
    profiles: Profiles
    centres: Any
    """A unit profile for each leaf."""
    likeness: Any
    """A graph on the leaves, in which those with like profiles are linked."""
    of_node: np.ndarray
    natural_count: int
    """The number of types to take if none is asked for."""

    @cached_property
    def linkage(self) -> np.ndarray:
        return affinity_linkage(self.likeness)

    def groups(self, k: int) -> np.ndarray:
        """Each leaf's type, when there are k or as many as there can be."""
        return cut_leaves(self.linkage, int(np.clip(k, 1, len(self.linkage) + 1)))

    def cut(self, k: int) -> np.ndarray:
        return inherited(self.groups(k), self.of_node)

    def tree_around(self, labels: np.ndarray, groups: np.ndarray) -> Tree:
        """A tree whose cut is these labels, which are near the leaves' ``groups``. One pass."""
        k, unit = int(groups.max()) + 1, self.profiles.unit()
        # A column for each type outweighs the profile, so that a node stays within its own.
        centres = sparse.hstack([self.centres, 2 * indicators(groups, k)], "csr")
        inputs = Tall.of(labels, self.profiles.level.cuts), k, broadcast_sparse(centres)
        leaves = np.where(labels < 0, -1, np.concatenate(unit.collect(_leaf_within, *inputs)))
        used = np.flatnonzero(np.bincount(leaves + 1)[1:])
        return Tree(compacted(leaves), affinity_linkage(self.likeness[used][:, used], groups[used]))

    def embedding(self, rng: np.random.Generator) -> tuple[np.ndarray, Tall]:
        """The centres' leading singular values, and every profile along those directions."""
        centres, level = self.centres.astype(np.float64), self.profiles.level
        axes = rng.standard_normal((centres.shape[1], min(DIMENSIONS, *centres.shape)))
        for _ in range(POWER_STEPS):
            axes = np.linalg.qr(centres.T @ (centres @ axes))[0]
        _, values, turn = np.linalg.svd(centres @ axes, full_matrices=False)
        unit = self.profiles.unit()
        level.reserve(tall=4 * len(values) * len(level))
        rows = unit.each(_along, current_job().broadcast((axes @ turn.T).astype(np.float32)))
        current_job().progress.phase("Embedding")
        return values, Tall.of_blocks(rows, level.cuts, values.shape, np.float32)


def _leaf_within(unit: Any, labels: np.ndarray, k: int, centres: Any) -> np.ndarray:
    return nearest(sparse.hstack([unit, indicators(labels, k)], "csr"), centres)[0][:, 0]


def _along(unit: Any, axes: Vector) -> np.ndarray:
    return unit @ np.asarray(axes)
