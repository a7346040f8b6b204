"""Between `Grayordinates` and nibabel's axes of a CIFTI file."""

from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.grayordinates import Grayordinates
from dblock.graph.voxel_grid import VoxelGrid
from dblock.readers.brain.images import import_nibabel

_PREFIX = "CIFTI_STRUCTURE_"
_VOXELS = "OTHER"  # A parcel does not say which structure its voxels are of.


def grayordinates_of(axis: Any, name: str) -> Grayordinates | None:
    """None for an axis that is not of places, such as time."""
    cifti = import_nibabel().cifti2
    if not isinstance(axis, cifti.BrainModelAxis | cifti.ParcelsAxis):
        return None
    grid = None if axis.affine is None else VoxelGrid(tuple(axis.volume_shape), axis.affine)
    sizes = {key.removeprefix(_PREFIX): int(size) for key, size in axis.nvertices.items()}
    if isinstance(axis, cifti.ParcelsAxis):
        return _of_parcels(axis, sizes, grid, name)
    names, firsts, numbers = np.unique(axis.name, return_index=True, return_inverse=True)
    structures = [str(key).removeprefix(_PREFIX) for key in names[firsts.argsort()]]
    places = np.column_stack([firsts.argsort().argsort()[numbers], axis.vertex, axis.voxel])
    return Grayordinates({s: sizes.get(s, 0) for s in structures}, places.astype(np.int32), grid)


def brain_models(places: Grayordinates) -> Any:
    """The axis of a dense file."""
    names = np.array([_PREFIX + name for name in places.structures])
    return import_nibabel().cifti2.BrainModelAxis(
        names[places.places[:, 0]],
        places.places[:, 2:],
        places.places[:, 1],
        places.grid and places.grid.affine,
        places.grid and tuple(map(int, places.grid.shape)),
        {_PREFIX + name: size for name, size in places.structures.items() if size},
    )


def _of_parcels(
    axis: Any, sizes: dict[str, int], grid: VoxelGrid | None, name: str
) -> Grayordinates:
    if len(set(parcels := list(map(str, axis.name)))) < len(parcels):
        raise InputError(f"{name} has two parcels of one name. Give each its own.")
    structures = sizes | ({_VOXELS: 0} if any(map(len, axis.voxels)) else {})
    rows = []
    for owner, (vertices, voxels) in enumerate(zip(axis.vertices, axis.voxels, strict=True)):
        members = [(key.removeprefix(_PREFIX), 1, np.c_[some]) for key, some in vertices.items()]
        for structure, column, indices in [*members, (_VOXELS, 2, voxels)]:
            if len(indices):
                rows.append(np.full((len(indices), 6), -1, np.int32))
                rows[-1][:, 0], rows[-1][:, 5] = list(structures).index(structure), owner
                rows[-1][:, column : column + indices.shape[1]] = indices
    places = np.unique(np.vstack(rows), axis=0)
    return Grayordinates(structures, places[:, :5].copy(), grid, parcels, places[:, 5].copy())
