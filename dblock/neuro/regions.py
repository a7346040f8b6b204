"""A graph's nodes as the regions of an atlas."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import DblockWarning, InputError
from dblock.neuro.coordinates import fractional, some
from dblock.neuro.labels import label_columns, placed_nodes, write_image
from dblock.neuro.vertices import Vertices
from dblock.readers.brain.images import Image
from dblock.readers.brain.surface_labels import SurfaceLabels
from dblock.readers.nodes.covariates import listed
from dblock.runtime.job import note
from dblock.storage.files import Location
from dblock.storage.places import origins

_CURE = (
    "If the nodes are regions, name the column of their codes with --regions (column=). If they "
    "are voxels, give their coordinates x, y and z with --nodes FILE."
)


def locate_regions(nodes: Any, atlas: Any, *, column: str | None = None) -> "Regions | Vertices":
    """Find each node's region in an atlas.

    Parameters
    ----------
    nodes : Graph, a graph's store, or a node table or its file
    atlas : path, URL or nibabel image
        On a surface it is a ``.dlabel.nii``, or a pattern for ``.label.gii`` or ``.annot`` files.
    column : str, optional
        The node column that holds the regions' codes. By default the ids are the codes, but ids
        that count an atlas's n regions, from 0 or from 1, stand for them in ascending order.

    Examples
    --------
    >>> import nibabel
    >>> atlas = nibabel.Nifti1Image(np.array([[[7, 7, 0, 12]]], np.int16), np.eye(4))
    >>> locate_regions(pa.table({"node": [0, 1]}), atlas).codes.tolist()
    [7, 12]
    """
    table = placed_nodes(nodes).table
    if SurfaceLabels.are_at(atlas):
        if column:
            raise InputError("On a surface, the nodes' ids name the regions. Leave out --regions.")
        return Vertices.of_regions(table["node"], SurfaceLabels.open(atlas), origins(nodes))
    image = Image.open(atlas, "atlas")
    ids, present = table["node"], _region_codes(image)
    codes = _codes(table, column or "node", image)
    if column is None and _count(codes, present) and set(codes) != set(present):
        note(f"The nodes are taken as the regions of {image.name}, in the order of their codes.")
        codes = present[codes - codes.min()]
    absent = ~np.isin(codes, present)
    if (column is None and 0 in codes) or 2 * absent.sum() > len(codes):
        raise InputError(
            f"The {len(present):,} regions of {image.name} do not match the {len(codes):,} nodes: "
            f"there is none for {some(ids, absent)}. {_CURE}"
        )
    if absent.any():
        warnings.warn(f"{image.name} has no region for {some(ids, absent)}.", DblockWarning, 2)
    codes = np.where(absent, 0, codes)
    distinct, counts = np.unique(codes[~absent], return_counts=True)
    if (shared := np.isin(codes, distinct[counts > 1])).any():
        raise InputError(
            f"A region holds one label, and {some(ids, shared)}, share regions of {image.name}. "
            "Give each node its own, or write the labels as a table."
        )
    note(f"The nodes are {len(distinct):,} of the {len(present):,} regions of {image.name}.")
    return Regions(ids, codes, image, origins(nodes))


@dataclass(frozen=True, eq=False, repr=False)
class Regions:
    """Which region of an atlas each node is. Get it from `locate_regions`."""

    node_ids: pa.ChunkedArray
    codes: np.ndarray
    """0 for a node that the atlas lacks."""
    _atlas: Image
    _inputs: tuple[str, ...]

    def write_labels(self, labels: Any, file: Location) -> None:
        """Paint each whole region with its node's cluster, as `Voxels.write_labels` does voxels."""
        volume, order = _whole_numbers(self._atlas), np.argsort(self.codes)
        voxels = np.nonzero(np.isin(volume, self.codes[self.codes != 0]))
        nodes = order[np.searchsorted(self.codes[order], volume[voxels])]
        columns = label_columns(labels, self.node_ids, None)
        painted = {name: clusters[nodes] for name, clusters in columns.items()}
        write_image(painted, voxels, self._atlas, file, [labels, *self._inputs])

    def __repr__(self) -> str:
        return f"<Regions: {len(self.node_ids):,} nodes in {self._atlas.name}>"


def are_regions(nodes: pa.Table, image: Any) -> bool:
    """Whether the nodes' ids are an image's codes, or count its regions."""
    try:
        atlas = Image.open(image, "atlas")
        ids, present = np.sort(_codes(nodes, "node", atlas)), _region_codes(atlas)
    except InputError:
        return False
    return np.array_equal(ids, present) or _count(ids, present)


def _count(ids: np.ndarray, regions: np.ndarray) -> bool:
    """Whether some ids number the regions, from 0 or from 1."""
    return any(np.array_equal(np.sort(ids), first + np.arange(len(regions))) for first in (0, 1))


def _region_codes(atlas: Image) -> np.ndarray:
    """In ascending order, and without the background."""
    return np.setdiff1d(_whole_numbers(atlas), [0])


def _whole_numbers(atlas: Image) -> np.ndarray:
    volume = atlas.codes()
    if volume.dtype.kind == "f":
        volume = np.nan_to_num(volume, posinf=0, neginf=0)
        if fractional(volume).any():
            raise InputError(f"An atlas holds whole numbers, and {atlas.name} does not. {_CURE}")
        volume = volume.round()
    return volume.astype(np.int64)


def _codes(table: pa.Table, name: str, atlas: Image) -> np.ndarray:
    if name not in table.column_names:
        others = listed(table.column_names[1:]) or "only ids"
        raise InputError(f"The nodes have no column {name}; they have {others}. {_CURE}")
    try:
        return table[name].cast(pa.int64()).fill_null(0).to_numpy()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise InputError(
            f"The nodes' {'ids' if name == 'node' else name} are not whole numbers, as the codes "
            f"of {atlas.name} are. {_CURE}"
        ) from None
