"""A made-up brain: an ellipsoid of voxels, an atlas of it, and one subject's regions."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

AXES = (0.82, 1.0, 0.7)  # unequal, so that no symmetry repeats an eigenvalue
LLOYD_STEPS = 8  # enough to make the atlas's parcels about equal
VOXELS_PER_PARCEL = 200  # in the sample that those steps use
QUERY_ROWS = 2**18


@dataclass(frozen=True, eq=False)
class Anatomy:
    voxels: np.ndarray
    """Each node's x, y and z, from 0, in grid order."""
    atlas: np.ndarray
    regions: np.ndarray

    @cached_property
    def volume(self) -> np.ndarray:
        """At ``[x, y, z]``, the voxel's node and region, or -1 outside the brain."""
        volume = np.full((*self.voxels.max(axis=0) + 1, 2), -1, np.int32)
        x, y, z = self.voxels.T
        volume[x, y, z, 0], volume[x, y, z, 1] = np.arange(len(x)), self.regions
        return volume


def draw_anatomy(
    n_nodes: int, n_regions: int, variation: float, rng: np.random.Generator
) -> Anatomy:
    """Regions are the Voronoi cells of the atlas's centres, once each has moved at random."""
    voxels = _ellipsoid(n_nodes)
    centres = _atlas_centres(voxels, n_regions)
    radius = (3 * n_nodes / (4 * math.pi * n_regions)) ** (1 / 3)
    moved = centres + rng.normal(scale=variation * radius / math.sqrt(3), size=centres.shape)
    return Anatomy(voxels, _parcels(voxels, centres), _parcels(voxels, moved))


def _ellipsoid(n_nodes: int) -> np.ndarray:
    radius = (3 * n_nodes / (4 * math.pi * math.prod(AXES))) ** (1 / 3)
    reaches = [math.ceil(axis * radius) + 2 for axis in AXES]
    x, y, z = (
        (np.arange(-reach, reach + 1, dtype=np.float32) / axis) ** 2
        for reach, axis in zip(reaches, AXES, strict=True)
    )
    depths = x[:, None, None] + y[:, None] + z
    surface = np.partition(depths, n_nodes - 1, axis=None)[n_nodes - 1]
    inside = depths < surface
    inside.flat[np.flatnonzero(depths == surface)[: n_nodes - inside.sum()]] = True
    return np.stack([(axis - axis.min()).astype(np.int32) for axis in inside.nonzero()], axis=1)


def _atlas_centres(voxels: np.ndarray, count: int) -> np.ndarray:
    rng = np.random.default_rng(0)  # All subjects share the atlas.
    size = min(len(voxels), VOXELS_PER_PARCEL * count)
    sample = voxels[rng.choice(len(voxels), size, replace=False)]
    centres = sample[:count].astype(float)
    for _ in range(LLOYD_STEPS):
        parcels = _parcels(sample, centres)
        sums = np.stack([np.bincount(parcels, axis) for axis in sample.T], axis=1)
        centres = sums / np.bincount(parcels)[:, None]
    return centres


def _parcels(voxels: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Each voxel's nearest centre. A centre that has none takes one from the largest parcel."""
    from scipy.spatial import KDTree

    tree = KDTree(centres)
    batches = np.split(voxels, range(QUERY_ROWS, len(voxels), QUERY_ROWS))
    parcels = np.concatenate([tree.query(batch)[1].astype(np.int32) for batch in batches])
    sizes = np.bincount(parcels, minlength=len(centres))
    for empty in np.flatnonzero(sizes == 0):
        largest = sizes.argmax()
        parcels[(parcels == largest).argmax()] = empty
        sizes[largest] -= 1
    return parcels
