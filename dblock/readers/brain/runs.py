"""A file of brain time series, as a matrix with a row a place that any worker reads in parts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.grayordinates import Grayordinates
from dblock.graph.voxel_grid import VoxelGrid
from dblock.readers.brain.cifti import grayordinates_of
from dblock.readers.brain.images import Image, import_nibabel, reading
from dblock.readers.brain.surfaces import hemisphere_of, load_gifti
from dblock.readers.inputs import File, in_scratch
from dblock.readers.matrices.arrays import check_real

FEWEST_FRAMES = 3
CIFTI_INTENTS = range(3000, 3100)


@dataclass(frozen=True)
class Run:
    """Its rows are the voxels of a ``grid``, or ``grayordinates``, or else a surface's vertices."""

    file: File
    shape: tuple[int, int]
    storage: tuple[Any, ...]
    """The type, the offset, the slope and the intercept."""
    order: str
    grid: VoxelGrid | None = None
    grayordinates: Grayordinates | None = None
    hemisphere: str | None = None
    is_connectivity: bool = False
    """Whether its columns are the same places, and not frames."""

    def __post_init__(self) -> None:
        dtype, offset = self.storage[:2]
        check_real(dtype, self.file.name)
        if self.file.size < offset + math.prod(self.shape) * dtype.itemsize:
            raise self.file.damaged("it is shorter than its header says")
        if self.shape[1] < FEWEST_FRAMES and not self.is_connectivity:
            raise _no_series(self.file)

    def __getitem__(self, which: Any) -> np.ndarray:
        proxy = import_nibabel().arrayproxy.ArrayProxy
        with self.file.open() as stream:
            return proxy(stream, (self.shape, *self.storage), mmap=False, order=self.order)[which]


def open_nifti(file: File) -> Run:
    nibabel, file = import_nibabel(), file.for_workers()
    with file.open() as stream, reading(file.name):
        if not nibabel.Nifti2Header.may_contain_header(start := file.start()):
            return _of_volume(file, nibabel.Nifti1Image.from_stream(stream))
        if nibabel.Nifti2Header(start[:540], check=False)["intent_code"] not in CIFTI_INTENTS:
            return _of_volume(file, nibabel.Nifti2Image.from_stream(stream))
        image = nibabel.Cifti2Image.from_stream(stream)
        axes = [image.header.get_axis(number) for number in range(image.ndim)]
    is_series = isinstance(axes[0], nibabel.cifti2.SeriesAxis)
    places = grayordinates_of(axes[-1], file.name)
    if len(axes) != 2 or places is None or not (is_series or axes[0] == axes[1]):
        raise InputError(
            f"{file.name} holds neither time series nor the connections among one set of places. "
            "Give a .dtseries.nii, .ptseries.nii, .dconn.nii or .pconn.nii."
        )
    facts: dict[str, Any] = {"grayordinates": places, "is_connectivity": not is_series}
    return Run(file, image.shape[::-1], _storage(image), "C", **facts)


def open_mgh(file: File) -> Run:
    with (file := file.for_workers()).open() as stream, reading(file.name):
        return _of_volume(file, import_nibabel().MGHImage.from_stream(stream))


def open_gifti(file: File) -> Run:
    """It is parsed whole, and its values are moved to scratch."""
    image, intents = load_gifti(file), import_nibabel().nifti1.intent_codes.label
    arrays = image.darrays
    if {intents[array.intent] for array in arrays} & {"pointset", "label"} or (
        len({array.data.shape for array in arrays}) != 1
    ):
        raise _no_series(file)
    frames = [frame for array in arrays for frame in array.data.reshape(len(array.data), -1).T]
    copy = in_scratch(
        lambda stream: stream.writelines(f.astype("f4").data for f in frames), file.name
    )
    shape, side = (len(frames[0]), len(frames)), hemisphere_of(file, image)
    return Run(copy, shape, (np.dtype("f4"), 0, 1.0, 0.0), "F", hemisphere=side)


def _of_volume(file: File, image: Any) -> Run:
    """FreeSurfer saves a surface's values as a volume with one long axis."""
    sizes = (*map(int, image.shape), 1, 1)[:3]
    shape = math.prod(sizes), math.prod(map(int, image.shape[3:]))
    if hasattr(image.header, "get_intent") and image.header.get_intent()[0] == "label":
        raise _no_series(file)
    if sizes[1:] == (1, 1):
        return Run(file, shape, _storage(image), "F", hemisphere=hemisphere_of(file))
    return Run(file, shape, _storage(image), "F", Image(file.name, image, ()).grid)


def _storage(image: Any) -> tuple[Any, ...]:
    stored = image.dataobj
    return stored.dtype, int(stored.offset), float(stored.slope), float(stored.inter)


def _no_series(file: File) -> InputError:
    return InputError(
        f"{file.name} is a brain image that holds no time series. Give a run of {FEWEST_FRAMES} "
        "frames or more. An atlas goes with --atlas, a mask with --mask, and a mesh with --surface."
    )
