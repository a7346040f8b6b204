"""Write values at grayordinates as CIFTI, GIFTI or FreeSurfer's annotations."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.grayordinates import LEFT, RIGHT, Grayordinates
from dblock.readers.brain.cifti import brain_models
from dblock.readers.brain.images import import_nibabel
from dblock.results.colours import distinct_colours
from dblock.runtime.job import note
from dblock.storage import files, kinds, publishing

SIGNATURE = {"Software": "dblock"}  # By it an earlier output is known, and may be replaced.
_SIDES = {LEFT: "lh", RIGHT: "rh"}


def label_files(places: Grayordinates, file: files.Location) -> dict[str | None, str]:
    """The files that a name stands for: for CIFTI itself, and otherwise one for each hemisphere."""
    kinds.SURFACE_LABELS.check_name(file)
    name, suffix = os.fspath(file), kinds.format_of(file)[0]
    if suffix == ".dlabel.nii":
        return {None: name}
    if not (sides := [side for side in places.surfaces if side in _SIDES]):
        raise InputError(f"These nodes are not on the cortex. Name a .dlabel.nii, and no {suffix}.")
    stem, ending = name[: -len(suffix)], name[-len(suffix) :]
    return {side: f"{stem}.{_SIDES[side]}{ending}" if len(sides) > 1 else name for side in sides}


def write_labels(
    columns: dict[str, np.ndarray], places: Grayordinates, file: files.Location, inputs: Sequence
) -> None:
    """Each column has a cluster or -1 for each grayordinate, and becomes a map."""
    labels, targets = np.column_stack(list(columns.values())), label_files(places, file)
    k = int(labels.max()) + 1
    names = ["???", *(f"cluster_{cluster}" for cluster in range(k))]
    colours = np.vstack([[25, 5, 25, 0], np.column_stack([distinct_colours(k), np.full(k, 255)])])
    with ExitStack() as drafts:
        for side, target in targets.items():
            if side is None:
                table = dict(enumerate(zip(names, map(tuple, colours / 255), strict=True)))
                maps = import_nibabel().cifti2.LabelAxis(list(columns), [table] * len(columns))
                content = _cifti(labels + 1, maps, places, "ConnDenseLabel")
            else:
                keys = places.on_mesh(labels)[places.surfaces[side]].astype(np.int32) + 1
                if kinds.format_of(file)[0] == ".annot":
                    content = _annotation(keys[:, 0], names, colours)
                else:
                    content = _gifti(dict(zip(columns, keys.T, strict=True)), names, colours, side)
            draft = publishing.whole_file(target, kinds.SURFACE_LABELS, inputs)
            files.write_bytes(drafts.enter_context(draft), content)
    shown = " and ".join(map(files.redact, targets.values()))
    note(f"In {shown}, cluster c has the key c + 1, and 0 is no cluster.")


def write_maps(
    values: np.ndarray, places: Grayordinates, file: files.Location, inputs: Sequence
) -> None:
    maps = import_nibabel().cifti2.ScalarAxis([f"x{n + 1}" for n in range(values.shape[1])])
    with publishing.whole_file(file, kinds.SURFACE_MAPS, inputs) as draft:
        files.write_bytes(draft, _cifti(values, maps, places, "ConnDenseScalar"))


def _cifti(values: np.ndarray, maps: Any, places: Grayordinates, intent: str) -> bytes:
    nibabel = import_nibabel()
    image = nibabel.Cifti2Image(values.T.astype(np.float32), (maps, brain_models(places)))
    image.header.matrix.metadata = nibabel.cifti2.Cifti2MetaData(SIGNATURE)
    image.nifti_header.set_intent(intent, name=intent)
    return image.to_bytes()


def _gifti(maps: dict[str, np.ndarray], names: list[str], colours: np.ndarray, side: str) -> bytes:
    gifti = import_nibabel().gifti
    structure = {"AnatomicalStructurePrimary": side.title().replace("_", "")}
    image = gifti.GiftiImage(meta=gifti.GiftiMetaData(SIGNATURE | structure))
    for key, (name, colour) in enumerate(zip(names, colours / 255, strict=True)):
        image.labeltable.labels.append(label := gifti.GiftiLabel(key, *colour))
        label.label = name
    for name, keys in maps.items():
        image.add_gifti_data_array(gifti.GiftiDataArray(keys.copy(), "label", meta={"Name": name}))
    return image.to_bytes()


def _annotation(keys: np.ndarray, names: list[str], colours: np.ndarray) -> bytes:
    """nibabel writes one only to a path. Its fourth column is transparency."""
    table = np.column_stack([colours[:, :3], np.zeros(len(colours), int)])
    with tempfile.TemporaryDirectory() as folder:
        write = import_nibabel().freesurfer.write_annot
        write(path := Path(folder, "labels"), keys, table, ["unknown", *names[1:]])
        return path.read_bytes()
