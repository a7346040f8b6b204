"""A graph's nodes as the voxels of an image."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.clustering.multilevel.level import Level
from dblock.errors import BudgetError, DblockWarning, InputError
from dblock.graph.graph import Graph
from dblock.graph.voxel_grid import voxel_indices
from dblock.neuro.coordinates import (
    UNITS,
    column_names,
    fractional,
    moved,
    nearest,
    on_grid,
    outside,
    read_coordinates,
    some,
)
from dblock.neuro.labels import REGION, label_columns, placed_nodes, write_image
from dblock.neuro.touching import touching_voxels
from dblock.neuro.vertices import Vertices
from dblock.readers.brain.images import Image
from dblock.runtime.job import note
from dblock.runtime.memory import format_size
from dblock.runtime.settings import memory_budget
from dblock.storage.files import Location
from dblock.storage.places import origins


def locate(
    nodes: Any,
    reference: Any = None,
    *,
    coordinates: str | Sequence[str] = "x,y,z",
    units: str | None = None,
) -> "Voxels | Vertices":
    """Find each node's voxel in an image, or its vertex if it was read from a surface.

    Parameters
    ----------
    nodes : Graph, Result, either's store, or a node table or its file
    reference : path, URL or nibabel image, optional
        Any image on the grid in which the coordinates were measured. Only its header is used. The
        graph of a tractogram or of time series, and its results, need none.
    coordinates : three names
        The node columns for the image's first, second and third axis.
    units : {"voxel", "voxel1", "mm"}, optional
        Voxel indices from 0, indices from 1, or millimetres, which go to the nearest voxel. By
        default the first, with a note that says so.

    Examples
    --------
    >>> import nibabel
    >>> atlas = nibabel.Nifti1Image(np.array([[[7, 7, 12]]], np.int16), np.diag([2, 2, 2, 1]))
    >>> nodes = pa.table({"node": ["a", "b"], "x": [0, 0], "y": [0, 0], "z": [4.0, 0.3]})
    >>> locate(nodes, atlas, units="mm").regions(atlas).to_pydict()
    {'node': ['a', 'b'], 'atlas_region': ['12', '7']}
    """
    if units not in (None, *UNITS):
        raise InputError(f"--units is one of {', '.join(UNITS)}, not {units!r}.")
    names, placed = column_names(coordinates), placed_nodes(nodes)
    table, grid = placed.table, placed.grid
    if placed.grayordinates:
        return Vertices(table["node"], placed.grayordinates, list(origins(nodes)))
    if grid:
        points = voxel_indices(table).astype(np.float64)
        return Voxels(table["node"], points, Image.of_grid(grid), list(origins(nodes, reference)))
    if reference is None:
        raise InputError("These nodes have no grid. Name an image that has it with --reference.")
    image = Image.open(reference, "reference")
    side = _side_in_image(nodes, names[0])
    table = table if side is None else table[side]
    points = on_grid(read_coordinates(table, names), units or "voxel", image, table["node"])
    if units is None:
        note(
            f"The coordinates {', '.join(names)} are taken as {UNITS['voxel']} in {image.name}. "
            "If they count from 1 or are millimetres, say --units voxel1 or --units mm."
        )
    return Voxels(table["node"], points, image, list(origins(nodes)), side)


@dataclass(frozen=True, eq=False, repr=False)
class Voxels:
    """Where nodes lie on a reference image's grid. Get it from `locate`."""

    node_ids: pa.ChunkedArray
    _points: np.ndarray
    _reference: Image
    _inputs: list[str]
    """Where the nodes came from, and each atlas that was looked up. No image replaces these."""
    _side: slice | None = None
    """Where these nodes stand in a bipartite graph, if they are one side of it."""

    @cached_property
    def indices(self) -> np.ndarray:
        """Each node's voxel, as three indices from 0."""
        return nearest(self._points).astype(np.int64)

    def regions(self, atlas: Any) -> pa.Table:
        """Each node's region in an atlas, as a table for ``fit(graph, covariates=...)``.

        The codes are text, so that they count as categories. The background, 0 or NaN, is null.
        An atlas on another grid is looked up through the two images' affines.
        """
        atlas = Image.open(atlas, "atlas")
        self._inputs.extend(atlas.inputs)
        codes = atlas.codes()[*self._indices_in(atlas).T].astype(np.float64)
        codes[~np.isfinite(codes)] = 0
        if (between := fractional(codes)).any():
            raise InputError(
                f"An atlas holds whole numbers, and {atlas.name} has fractions for "
                f"{some(self.node_ids, between)} ({codes[between][0]:g}). If it was resampled, do "
                "that again with nearest-neighbour interpolation."
            )
        codes = codes.round().astype(np.int64)
        _report_coverage(codes, atlas.name)
        regions = pa.array(codes, mask=codes == 0).cast(pa.string())
        return pa.table({"node": self.node_ids, REGION: regions})

    def touching(self) -> Level:
        """The graph of the nodes whose voxels touch, at a corner at least."""
        self.require_distinct()
        return touching_voxels(self.indices)

    def require_distinct(self) -> None:
        """Refuse two nodes in one voxel, as `write_labels` will: call it before a long fit."""
        places = np.ravel_multi_index(self.indices.T, self._reference.shape)
        _, groups, sizes = np.unique(places, return_inverse=True, return_counts=True)
        if (shared := sizes[groups] > 1).any():
            other = int(np.flatnonzero(groups == groups[shared.argmax()])[1])
            raise InputError(
                f"A voxel holds one label, and {some(self.node_ids, shared, self.indices)} with "
                f"{self.node_ids[other]}, share voxels of {self._reference.name}. Correct the "
                "coordinates, give a finer reference, or write the labels as a table."
            )

    def write_labels(self, labels: Any, file: Location) -> None:
        """Write clusters as NIfTI, whole or not at all: cluster c is c + 1, and the rest is 0.

        ``labels`` is a fitted model, a result or a labels file, joined by id, or else an array in
        the nodes' order. Sending and receiving clusters make two volumes, and each level of a
        tree one more.
        """
        self.require_distinct()
        columns = label_columns(labels, self.node_ids, self._side)
        write_image(columns, tuple(self.indices.T), self._reference, file, [labels, *self._inputs])

    def write_embedding(self, embedding: Any, file: Location) -> None:
        """Write an embedding with a row a node as NIfTI, a volume for each of its columns."""
        self.require_distinct()
        rows = embedding if self._side is None else embedding[self._side]
        shape = (*self._reference.shape, rows.shape[1])
        if (needed := 16 * int(np.prod(shape))) > memory_budget():
            raise BudgetError(
                f"As an image, this embedding needs {format_size(needed)}. Raise --memory, or "
                "write a table."
            )
        volumes = np.zeros(shape, np.float32, order="F")
        volumes[*self.indices.T] = rows[:]
        self._reference.write_alike(volumes, file, self._inputs)

    def _indices_in(self, atlas: Image) -> np.ndarray:
        reference = self._reference
        if atlas.shares_grid(reference):
            return self.indices
        points = moved(self._points, np.linalg.inv(atlas.to_millimetres) @ reference.to_millimetres)
        if (beyond := outside(points, atlas)).any():
            raise InputError(
                f"By their affines, {atlas.name} does not cover all of {reference.name}: it misses "
                f"{some(self.node_ids, beyond)}. Register the atlas to the reference."
            )
        note(
            f"The grids of {atlas.name} and {reference.name} differ. Voxels are matched through "
            "their affines, which is right only if the two are registered."
        )
        return nearest(points).astype(np.int64)

    def __repr__(self) -> str:
        return f"<Voxels: {len(self.node_ids):,} nodes in {self._reference.name}>"


def _side_in_image(graph: Any, name: str) -> slice | None:
    """The side of a bipartite graph that alone has coordinates, as the seeds of probtrackx do."""
    if isinstance(graph, Graph) and graph.bipartite and name in graph.nodes.column_names:
        for side, other in permutations([slice(0, graph.shape[0]), slice(graph.shape[0], None)]):
            if not graph.nodes[name][other].drop_null():
                return side
    return None


def _report_coverage(codes: np.ndarray, atlas: str) -> None:
    """Nodes in the background are the one sign of wrong units that an atlas gives."""
    regions, bare = np.count_nonzero(np.unique(codes)), np.count_nonzero(codes == 0)
    cure = "Check --units, the order of --coordinates, and that the atlas is registered."
    if not regions:
        raise InputError(f"Every node lies in the background of {atlas}. {cure}")
    rest = f"; {bare:,} lie in its background, and have none" if bare else ""
    note(f"The nodes lie in {regions:,} regions of {atlas}{rest}.")
    if 2 * bare > len(codes):
        warnings.warn(f"Most nodes lie in the background of {atlas}. {cure}", DblockWarning, 3)
