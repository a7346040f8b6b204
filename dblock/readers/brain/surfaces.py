"""The meshes of the two hemispheres, and which hemisphere a file is of."""

import os
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import Column, to_numpy
from dblock.graph.grayordinates import LEFT, RIGHT, Grayordinates
from dblock.readers.brain.images import import_nibabel, reading
from dblock.readers.inputs import File, find_files
from dblock.readers.text.parsing_memory import reserve_parsing

_WORDS = {"lh": LEFT, "l": LEFT, "left": LEFT, "rh": RIGHT, "r": RIGHT, "right": RIGHT}
_FREESURFER = b"\xff\xff"


def hemisphere_of(file: File, image: Any = None) -> str | None:
    """What a GIFTI ``image`` says, or else a word of the file's name, or of its folder's."""
    for part in () if image is None else (image, *image.darrays[:1]):
        stated = part.meta.get("AnatomicalStructurePrimary", "")
        if stated in ("CortexLeft", "CortexRight"):
            return _WORDS[stated.removeprefix("Cortex").lower()]
    for name in re.split(r"[/\\]", file.name)[:-3:-1]:
        named = {_WORDS[word] for word in re.split(r"[\W_]+", name.lower()) if word in _WORDS}
        if len(named) == 1:
            return named.pop()
    return None


def left_first(parts: list[tuple[File, str | None, Any]]) -> dict[str, Any]:
    """One thing for each hemisphere, from files that say which. A lone file need not."""
    sides = [side or (LEFT if len(parts) == 1 else "") for _, side, _ in parts]
    if not all(sides) or len(set(sides)) < len(sides):
        raise InputError(
            f"{', '.join(file.name for file, _, _ in parts[:4])} are not one file for each "
            "hemisphere. Name only those two, with lh and rh, or L and R, in their names."
        )
    return {side: parts[sides.index(side)][2] for side in sorted(sides)}


def load_gifti(file: File) -> Any:
    reserve_parsing(6 * (file := file.unpacked()).size)
    with file.open() as stream, reading(file.name):
        return import_nibabel().GiftiImage.from_bytes(stream.read())


def with_local_copy(read: Any, file: File) -> Any:
    """nibabel reads FreeSurfer's formats only from a path."""
    with tempfile.TemporaryDirectory() as folder, file.open() as stream, reading(file.name):
        (path := Path(folder, "copy")).write_bytes(stream.read())
        return read(path)


def with_mesh(places: Grayordinates | None, ids: Column, location: Any) -> Grayordinates:
    """Where nodes have no ``places`` yet, their ``ids`` are the numbers of the mesh's vertices."""
    given = [location] if isinstance(location, str | os.PathLike) else location
    parts = [(file, *_mesh(file)) for name in given for file in find_files(name)]
    meshes = left_first(parts)
    sizes = {side: len(points) for side, (points, _) in meshes.items()}
    if places is None:
        numbers = to_numpy(ids) if pa.types.is_integer(ids.type) else np.array([-1])
        if numbers.min() < 0 or numbers.max() >= sum(sizes.values()):
            raise InputError(
                f"The nodes are not the {sum(sizes.values()):,} vertices of --surface. Their ids "
                "must count those from 0, with the left hemisphere's first."
            )
        places = Grayordinates.of_surfaces(sizes)
    if len(places.structures) == len(parts) == 1 and not parts[0][1]:
        meshes, sizes = ({next(iter(places.structures)): each[LEFT]} for each in (meshes, sizes))
    for side, span in places.surfaces.items():
        if sizes.get(side) != span.stop - span.start:
            raise InputError(
                f"{side.lower()} has {span.stop - span.start:,} vertices in the data, and "
                f"{sizes.get(side, 0):,} in --surface. Give the mesh on which they were sampled, "
                "with a pattern in quotes for both hemispheres."
            )
    if not (spans := places.surfaces):
        raise InputError("These nodes are all voxels, so leave out --surface.")
    points = np.vstack([meshes[side][0] for side in spans]).astype(np.float32)
    triangles = np.vstack([meshes[side][1] + span.start for side, span in spans.items()])
    return replace(places, points=points, triangles=triangles.astype(np.int32))


def _mesh(file: File) -> tuple[str | None, tuple[np.ndarray, np.ndarray]]:
    if file.start().startswith(_FREESURFER):
        image, mesh = None, with_local_copy(import_nibabel().freesurfer.read_geometry, file)
    else:
        mesh = (image := load_gifti(file)).agg_data(("pointset", "triangle"))
    points, triangles = mesh
    if not all(isinstance(part, np.ndarray) and part.shape[1:] == (3,) for part in mesh):
        raise InputError(f"{file.name} has no mesh. Give --surface a file such as pial.surf.gii.")
    if not (np.isfinite(points).all() and ((triangles >= 0) & (triangles < len(points))).all()):
        raise file.damaged("its triangles do not fit its points")
    return hemisphere_of(file, image), (points, triangles)
