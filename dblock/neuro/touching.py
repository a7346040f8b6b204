"""The graph in which voxels are joined if they touch, at a corner at least."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from dblock.clustering.multilevel.level import Level
from dblock.graph.csr import Csr, Slab
from dblock.graph.matrices import Matrices
from dblock.graph.statistics import Totals
from dblock.runtime.job import current_job

STEPS = np.array([step for step in product((-1, 0, 1), repeat=3) if any(step)])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Touching(Csr):
    """Slabs are looked up as they are read. ``indptr`` allows every voxel all its neighbours."""

    volume: Any
    """Flat, with the node at each voxel or -1, and a margin of -1. ``indices`` are places in it."""
    offsets: np.ndarray

    @property
    def n_entries(self) -> int:
        return len(STEPS) * self.shape[0]

    def slab(self, start: int, stop: int) -> Slab:
        around = self.volume[(self.indices[start:stop][:, None] + self.offsets).ravel()]
        counts = np.count_nonzero(around.reshape(-1, len(STEPS)) >= 0, axis=1)
        return Slab(start, np.append(0, counts.cumsum()), around[around >= 0], None)

    def shared(self) -> Self:
        return replace(self, indices=current_job().share(self.indices), indptr=np.empty(0))


def touching_voxels(indices: np.ndarray) -> Level:
    """From a row of three indices for each node."""
    indices, n = indices - indices.min(axis=0) + 1, len(indices)
    shape = indices.max(axis=0) + 2
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    volume, places = np.full(shape.prod(), -1, np.int32), indices @ strides
    volume[places] = np.arange(n)
    bounds, sent = len(STEPS) * np.arange(n + 1), current_job().broadcast(volume)
    matrix = _Touching((n, n), bounds, places, None, volume=sent, offsets=STEPS @ strides)
    degrees = np.full(n, float(len(STEPS)))
    return Level.of(Matrices(matrix, matrix, False, degrees, degrees, Totals(0, 0.0, 1.0)))
