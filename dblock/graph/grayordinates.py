"""Where nodes lie on the brain's surfaces, or in the voxels beneath them. The word is CIFTI's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import Column, to_arrow
from dblock.graph.ids import find, ids_of
from dblock.graph.voxel_grid import VoxelGrid

LEFT, RIGHT = "CORTEX_LEFT", "CORTEX_RIGHT"
ARRAYS = ("grayordinates", "parcel_of_grayordinate", "mesh_points", "mesh_triangles")
"""The names under which a store or a result keeps them."""


@dataclass(frozen=True, eq=False)
class Grayordinates:
    """A node's id is the number of its grayordinate, unless the nodes are ``parcels``."""

    structures: dict[str, int]
    """By its CIFTI name, the vertices of each structure's surface, or 0 if it is of voxels."""
    places: np.ndarray
    """A row each: its structure's number, its vertex, and its voxel's three indices. -1 is none."""
    grid: VoxelGrid | None = None
    parcels: list[Any] | None = None
    """The ids of nodes that are parcels."""
    owners: np.ndarray | None = None
    """Each grayordinate's place among the parcels, or -1."""
    points: np.ndarray | None = None
    triangles: np.ndarray | None = None
    """These two are the mesh, in which the surfaces follow each other."""

    @classmethod
    def of_surfaces(cls, sizes: Mapping[str, int]) -> Self:
        """Every vertex of each surface, in order."""
        places = np.full((sum(sizes.values()), 5), -1, np.int32)
        places[:, 0] = np.repeat(np.arange(len(sizes)), list(sizes.values()))
        places[:, 1] = np.concatenate([np.arange(size) for size in sizes.values()])
        return cls(dict(sizes), places)

    @classmethod
    def of_details(cls, details: Mapping[str, Any]) -> Self | None:
        """The inverse of `details`."""
        if not (facts := details.get("structures")):
            return None
        places, *others = (np.asarray(details[n]) if n in details else None for n in ARRAYS)
        assert places is not None
        grid = VoxelGrid.of_facts(facts["grid"])
        return cls(dict(facts["vertices"]), places, grid, facts["parcels"], *others)

    def details(self) -> dict[str, Any]:
        """Its `ARRAYS`, and the rest as JSON."""
        facts = {
            "vertices": list(map(list, self.structures.items())),
            "grid": self.grid and self.grid.facts(),
            "parcels": self.parcels,
        }
        arrays = zip(ARRAYS, (self.places, self.owners, self.points, self.triangles), strict=True)
        return {"structures": facts} | {name: array for name, array in arrays if array is not None}

    def __len__(self) -> int:
        return len(self.places)

    @property
    def surfaces(self) -> dict[str, slice]:
        """Each surface's vertices in the mesh."""
        ends = np.cumsum(list(self.structures.values())).tolist()
        sizes = zip(self.structures.items(), ends, strict=True)
        return {name: slice(end - size, end) for (name, size), end in sizes if size}

    def nodes(self) -> pa.Table:
        if self.parcels is not None:
            return pa.table({"node": ids_of(self.parcels)})
        names = pa.array([name.lower() for name in self.structures]).take(self.places[:, 0])
        vertices = pa.array(self.places[:, 1], mask=self.places[:, 1] < 0)
        return pa.table({"node": np.arange(len(self)), "structure": names, "vertex": vertices})

    def rows_among(self, ids: Column) -> np.ndarray:
        """For each grayordinate, the place of its node among some ids, or -1."""
        if self.parcels is None:
            return find(to_arrow(np.arange(len(self))), ids)
        return np.append(find(ids_of(self.parcels), ids), -1)[self.owners]

    def on_mesh(self, values: np.ndarray) -> np.ndarray:
        """Whole numbers for the grayordinates, as one for each vertex. The others get -1."""
        sizes, (structures, vertices) = list(self.structures.values()), self.places[:, :2].T
        spread = np.full((sum(sizes), *values.shape[1:]), -1, values.dtype)
        spread[(np.cumsum([0, *sizes])[structures] + vertices)[vertices >= 0]] = values[
            vertices >= 0
        ]
        return spread

    def places_in(self, other: "Grayordinates", name: str) -> np.ndarray:
        """Each grayordinate's number in the ``other``, which is of the file ``name``, or -1."""
        for structure, size in self.structures.items():
            if (theirs := other.structures.get(structure, size)) != size:
                raise InputError(
                    f"{structure.lower()} has {theirs:,} vertices in {name}, and {size:,} in the "
                    "data. Resample one to the other's mesh."
                )
        known = list(self.structures | other.structures)
        rows = find(self._keys(known), other._keys(known))
        if not (self.grid and other.grid and self.grid.is_like(other.grid)):
            rows[self.places[:, 1] < 0] = -1
        if (rows < 0).all():
            raise InputError(
                f"{name} is of {', '.join(other.structures).lower()}, and has no place in common "
                f"with the data, which are of {', '.join(self.structures).lower()}. Check the file."
            )
        return rows

    def _keys(self, known: list[str]) -> pa.Array:
        structures, vertices, *voxel = self.places.astype(np.int64).T
        numbers = np.array([known.index(name) for name in self.structures])[structures]
        in_volume = -1 - (voxel[0] << 40 | voxel[1] << 20 | voxel[2])
        return to_arrow(np.where(vertices >= 0, numbers << 32 | vertices, in_volume))
