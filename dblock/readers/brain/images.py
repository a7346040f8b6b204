"""Read an image's grid and an atlas's codes, and write a volume on a grid."""

import gzip
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from xml.parsers.expat import ExpatError

import numpy as np

from dblock.errors import InputError
from dblock.graph.voxel_grid import VoxelGrid
from dblock.storage import files, kinds, places, publishing

_MILLIMETRES = {1: 1000.0, 3: 0.001}  # in a metre and a micron, by their NIfTI codes
_SPACE_BITS = 0b111  # of xyzt_units; the others are for time
_GEOMETRY = (
    *("qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("sform_code", "srow_x", "srow_y", "srow_z"),
)


@dataclass(frozen=True, eq=False)
class Image:
    """A nibabel image, of which only the header has been read."""

    name: str
    content: Any
    inputs: tuple[str, ...]
    """Its file, if it has one."""

    @classmethod
    def open(cls, source: Any, role: str) -> "Image":
        """From a path, a URL or a nibabel image, which messages then call by its ``role``."""
        nibabel, given = import_nibabel(), source
        if isinstance(source, str | os.PathLike):
            with reading(name := files.redact(source)):
                source = _load(source)
        else:
            name = f"the {role}"
        if not isinstance(source, nibabel.spatialimages.SpatialImage) or source.affine is None:
            raise InputError(
                f"Cannot use {name}: a {type(source).__name__} has no grid of voxels with an "
                "affine. Give a NIfTI volume."
            )
        return cls(name, source, places.origins(given, source.get_filename()))

    @classmethod
    def of_grid(cls, grid: VoxelGrid) -> "Image":
        """An empty image, whose header is that of a graph's grid."""
        content = import_nibabel().Nifti1Image(
            np.broadcast_to(np.uint8(0), grid.shape), grid.affine
        )
        content.set_sform(grid.affine, grid.space)
        content.set_qform(grid.affine, grid.space)
        content.header.set_xyzt_units("mm")
        return cls("the graph's grid", content, ())

    @property
    def grid(self) -> VoxelGrid:
        header = self.content.header
        is_nifti = isinstance(header, import_nibabel().Nifti1Header)
        space = int(header["sform_code"] or header["qform_code"]) if is_nifti else 1
        return VoxelGrid(self.shape, self.to_millimetres, space)

    def first_volume(self) -> "Image":
        """The clusters, in an image of labels that has the levels of their tree after them."""
        header = self.content.header
        is_labels = hasattr(header, "get_intent") and header.get_intent()[0] == "label"
        if self.content.ndim < 4 or not is_labels:
            return self
        return Image(self.name, self.content.slicer[..., 0], self.inputs)

    def resampled(self, grid: VoxelGrid) -> np.ndarray:
        """Its one volume on another grid, by the nearest voxel, with 0 for NaN and outside it."""
        from scipy.ndimage import affine_transform

        volume = np.nan_to_num(self.codes(), posinf=0, neginf=0)
        if self.grid.is_like(grid):
            return volume
        change = np.linalg.inv(self.to_millimetres) @ grid.affine
        return affine_transform(volume, change, 0, grid.shape, order=0, mode="grid-constant")

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the three axes of space."""
        return (*map(int, self.content.shape), 1, 1)[:3]

    @property
    def is_oriented(self) -> bool:
        """Whether the affine is the image's own: nibabel makes one up if the header has none."""
        header, affine = self.content.header, self.content.affine
        if isinstance(header, import_nibabel().Nifti1Header) and not (
            header["sform_code"] or header["qform_code"]
        ):
            return False
        return bool(np.isfinite(affine).all() and np.linalg.det(affine))

    @property
    def to_millimetres(self) -> np.ndarray:
        if not self.is_oriented:
            raise InputError(
                f"The header of {self.name} has no usable sform or qform, so it does not say where "
                "its voxels lie. Set one, or give voxel indices and images on one grid."
            )
        unit = _MILLIMETRES.get(self._space_unit, 1.0)
        return np.diag([unit, unit, unit, 1]) @ self.content.affine

    @property
    def _space_unit(self) -> int:
        header = self.content.header
        is_nifti = isinstance(header, import_nibabel().Nifti1Header)
        return int(header["xyzt_units"]) & _SPACE_BITS if is_nifti else 0

    def shares_grid(self, other: "Image") -> bool:
        affines = self.content.affine, other.content.affine
        return self.shape == other.shape and np.allclose(*affines, atol=1e-4, equal_nan=True)

    def codes(self) -> np.ndarray:
        """The one volume of an atlas."""
        if (count := int(np.prod(self.content.shape[3:]))) > 1:
            raise InputError(
                f"An atlas is one volume of region codes, and {self.name} has {count} volumes. "
                "Extract one, or if they are probabilities, use the maximum-probability atlas."
            )
        if self.content.get_data_dtype().kind not in "buif":
            raise InputError(
                f"The voxels of {self.name} hold colours or complex numbers. Give an atlas with "
                "a whole number for each region."
            )
        with reading(self.name):
            return np.asarray(self.content.dataobj).reshape(self.shape)

    def write_alike(
        self, labels: np.ndarray, file: files.Location, inputs: Iterable[object]
    ) -> None:
        """Write labels or an embedding with this image's geometry, and no more of its header."""
        nibabel, template = import_nibabel(), self.content.header
        is_wide = isinstance(template, nibabel.Nifti2Header)
        kind = nibabel.Nifti2Image if is_wide else nibabel.Nifti1Image
        header = kind.header_class()
        header.set_data_shape(labels.shape)
        header.set_data_dtype(labels.dtype)
        is_embedding = labels.dtype.kind == "f"
        header.set_intent(*(("none", (), "embedding") if is_embedding else ("label",)))
        if isinstance(template, nibabel.Nifti1Header):
            for field in _GEOMETRY:
                header[field] = template[field]
            header["pixdim"][:4], header["xyzt_units"] = template["pixdim"][:4], self._space_unit
        content = kind(labels, self.content.affine, header).to_bytes()
        if kinds.format_of(file)[1]:
            content = gzip.compress(content, 6, mtime=0)  # Equal labels give equal bytes.
        with publishing.whole_file(file, kinds.IMAGE, [self, *inputs]) as draft:
            files.write_bytes(draft, content)


def import_nibabel() -> Any:
    try:
        import nibabel
    except ImportError:
        raise InputError(
            "Brain images need nibabel, which is not installed. Install dblock with its neuro "
            "extra, or pip install nibabel."
        ) from None
    return nibabel


def _load(file: files.Location) -> Any:
    nibabel = import_nibabel()
    if files.is_local(file):
        return nibabel.load(files.absolute(file), mmap=False)
    content = files.read_bytes(os.fspath(file))
    content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    is_wide = nibabel.Nifti2Header.may_contain_header(content)
    return (nibabel.Nifti2Image if is_wide else nibabel.Nifti1Image).from_bytes(content)


@contextmanager
def reading(name: str) -> Iterator[None]:
    nibabel = import_nibabel()
    foreign = (
        nibabel.filebasedimages.ImageFileError,
        nibabel.spatialimages.HeaderDataError,
        nibabel.wrapstruct.WrapStructError,
        nibabel.cifti2.Cifti2HeaderError,
        nibabel.freesurfer.mghformat.MGHError,
        ExpatError,
    )
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"There is no image at {name}. Check the path.") from None
    except (*foreign, OSError, EOFError, ValueError, LookupError, TypeError, zlib.error) as error:
        if isinstance(error, InputError) or getattr(error, "errno", None):
            raise
        raise InputError(
            f"Cannot read {name}: it is cut off, damaged or no image. Copy or write it again."
        ) from error
