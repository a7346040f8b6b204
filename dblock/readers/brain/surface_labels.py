"""Labels on the surface: ``.dlabel.nii``, ``.label.gii`` and FreeSurfer's ``.annot``."""

import os
import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.grayordinates import Grayordinates
from dblock.readers.brain.cifti import grayordinates_of
from dblock.readers.brain.images import import_nibabel, reading
from dblock.readers.brain.surfaces import hemisphere_of, left_first, load_gifti, with_local_copy
from dblock.readers.inputs import File, find_files
from dblock.runtime.job import job
from dblock.storage import files, places

_SUFFIX = re.compile(r"(?i)\.(dlabel\.nii|gii|annot)$")
_NO_REGION = re.compile(r"(?i)^(\?*|unknown|unlabell?ed|background.*|.*medial[_ ]?wall)$")

Keyed = tuple[np.ndarray, dict[int, str]]
"""A key for each place, and the names of the keys."""


@dataclass(frozen=True, eq=False)
class SurfaceLabels:
    name: str
    places: Grayordinates
    regions: np.ndarray
    """Each place's region or -1. They count through the keys of one file, and then of the next."""
    names: list[str]
    inputs: tuple[str, ...]

    @staticmethod
    def are_at(location: Any) -> bool:
        is_path = isinstance(location, str | os.PathLike)
        return is_path and bool(_SUFFIX.search(files.redact(location)))

    @classmethod
    @job()
    def open(cls, location: Any) -> Self:
        """From one file, or a pattern for two hemispheres. Of several maps, the first is read."""
        found = find_files(location)
        if found[0].has_ending("nii") and len(found) == 1:
            where, *parts = _cifti(found[0])
        else:
            sides = left_first([(file, *_hemisphere(file)) for file in found])
            where = Grayordinates.of_surfaces(
                {side: len(keys) for side, (keys, _) in sides.items()}
            )
            parts = list(sides.values())
        regions, names = [], list[str]()
        for keys, table in parts:
            used, numbers = np.unique(keys, return_inverse=True)
            called = [table.get(key) or (str(key) if key > 0 else "") for key in used.tolist()]
            is_region = np.array([not _NO_REGION.match(name) for name in called])
            regions.append(np.where(is_region, len(names) + is_region.cumsum() - 1, -1)[numbers])
            names += [name for name in called if not _NO_REGION.match(name)]
        if not names:
            raise InputError(f"{found[0].name} labels no vertex. Check the file.")
        shown = files.redact(location)
        return cls(shown, where, np.concatenate(regions), names, places.origins(location))

    def on(self, other: Grayordinates) -> Self:
        """The same labels at other grayordinates of the same brain."""
        regions = np.append(self.regions, -1)[other.places_in(self.places, self.name)]
        return replace(self, places=other, regions=regions)

    def of_nodes(self, nodes: np.ndarray, count: int) -> pa.Array:
        """The name of the commonest region of each node, given each place's node or -1."""
        known = (nodes >= 0) & (self.regions >= 0)
        pairs, sizes = np.unique([nodes[known], self.regions[known]], axis=1, return_counts=True)
        owners, commonest = pairs[:, np.lexsort((-sizes, pairs[0]))]
        regions, firsts = np.full(count, -1), np.diff(owners, prepend=-1) > 0
        regions[owners[firsts]] = commonest[firsts]
        return pa.array(self.names).take(pa.array(regions, mask=regions < 0))


def _cifti(file: File) -> tuple[Any, Keyed]:
    nibabel = import_nibabel()
    with file.open() as stream, reading(file.name):
        image = nibabel.Cifti2Image.from_bytes(stream.read())
        maps, axis, keys = image.header.get_axis(0), image.header.get_axis(1), image.dataobj[0]
    if not isinstance(maps, nibabel.cifti2.LabelAxis):
        raise _no_labels(file)
    table = {int(key): name for key, (name, _) in maps.label[0].items() if key}
    return grayordinates_of(axis, file.name), (np.nan_to_num(keys).astype(np.int64), table)


def _hemisphere(file: File) -> tuple[str | None, Keyed]:
    if file.has_ending("annot"):
        keys, _, names = with_local_copy(import_nibabel().freesurfer.read_annot, file)
        return hemisphere_of(file), (
            keys,
            dict(enumerate(n.decode(errors="replace") for n in names)),
        )
    image = load_gifti(file)
    keys = image.darrays[0].data if image.darrays else np.empty((0, 0))
    if keys.ndim != 1 or (keys != keys.round()).any():
        raise _no_labels(file)
    table = {label.key: getattr(label, "label", "") for label in image.labeltable.labels}
    return hemisphere_of(file, image), (keys.astype(np.int64), table | {0: ""})


def _no_labels(file: File) -> InputError:
    return InputError(f"{file.name} holds no labels. Give a .dlabel.nii, .label.gii or .annot.")
