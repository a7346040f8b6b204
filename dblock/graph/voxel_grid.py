"""The grid of an image whose voxels are a graph's nodes."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dblock.graph.arrow import to_arrow

AXES = ("x", "y", "z")


@dataclass(frozen=True, eq=False)
class VoxelGrid:
    """A node's id is its voxel's place in C order, and its columns x, y and z are the indices."""

    shape: tuple[int, ...]
    affine: np.ndarray
    """From indices to millimetres. Whole indices are the centres of voxels."""
    space: int = 1
    """NIfTI's code for what the millimetres are measured in, such as 1 for the scanner."""

    @classmethod
    def of_facts(cls, facts: dict[str, Any] | None) -> Self | None:
        """The inverse of `facts`."""
        return (
            cls(tuple(facts["shape"]), np.array(facts["affine"]), facts["space"]) if facts else None
        )

    def facts(self) -> dict[str, Any]:
        return {"shape": list(self.shape), "affine": self.affine.tolist(), "space": self.space}

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def is_like(self, other: "VoxelGrid") -> bool:
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=1e-4)

    def with_spacing(self, millimetres: float) -> "VoxelGrid":
        """A grid with the same axes and centre, which covers the same field of view."""
        steps, shape = millimetres / self.spacing, np.array(self.shape)
        counts, change = np.ceil(shape / steps - 1e-4).clip(1), np.diag([*steps, 1])
        change[:3, 3] = (shape - 1) / 2 - steps * (counts - 1) / 2
        return VoxelGrid(tuple(map(int, counts)), self.affine @ change, self.space)

    def nodes(self, voxels: np.ndarray) -> pa.Table:
        """The node table of some voxels, given by their places."""
        indices = (axis.astype(np.int32) for axis in np.unravel_index(voxels, self.shape))
        return pa.table(
            [to_arrow(voxels.astype(np.int64)), *map(to_arrow, indices)], ["node", *AXES]
        )

    def __str__(self) -> str:
        spacing = " × ".join(dict.fromkeys(f"{step:.3g}" for step in self.spacing))
        return f"{' × '.join(map(str, self.shape))} voxels of {spacing} mm"


def voxel_indices(nodes: pa.Table) -> np.ndarray:
    """A row of three indices for each node."""
    return np.column_stack([nodes[axis].fill_null(0).to_numpy() for axis in AXES]).astype(np.int32)


def z_order(indices: np.ndarray) -> np.ndarray:
    """Each voxel's three indices with their bits interleaved (Morton 1966).

    Voxels whose codes agree but for the last bits fill a box.
    """
    codes = np.zeros(len(indices), np.int64)
    for axis, values in enumerate(indices.T):
        values = values - values.min()
        steps, bits = np.arange(values.max() + 1)[:, None], np.arange(21)
        codes |= (((steps >> bits) & 1) << (3 * bits + axis)).sum(axis=1)[values]
    return codes
