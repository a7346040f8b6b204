"""The files of streamlines, cut into parts that any worker can read.

nibabel reads the headers. It gives the streamlines only one by one and from the start, and
trx-python only from a local disk, so the points are read here by their offsets.
"""

import json
import re
import struct
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.voxel_grid import VoxelGrid
from dblock.readers.brain.images import import_nibabel
from dblock.readers.inputs import File
from dblock.runtime.job import current_job
from dblock.runtime.stops import check_stop
from dblock.storage import files

PART_POINTS = 2**19
TRK_HEADER_BYTES = 1000

Streamlines = tuple[np.ndarray, np.ndarray]
"""Points end to end, and where each streamline's begin, followed by their number."""


@dataclass(frozen=True, eq=False)
class Tractogram:
    name: str
    parts: list[Callable[[], Streamlines]]
    to_millimetres: np.ndarray
    grid: VoxelGrid | None = None


def open_tck(file: File) -> Tractogram:
    """MRtrix's format: a point of NaN ends each streamline, and one of infinity the file."""
    header = _header(import_nibabel().streamlines.TckFile, file := file.for_workers())
    first, kind = int(header["file"].split()[1]), np.dtype(f"{header['endianness']}f4")
    count, read = (file.size - first) // 12, partial(_rows, file.url, first, kind)
    if count < 1 or not np.isinf(read(count - 1, count)).all():
        raise file.damaged("the mark that ends its streamlines is missing")
    spans = pairwise([*range(0, count - 1, PART_POINTS), count - 1])
    return Tractogram(
        file.name, [partial(_tck_part, read, count - 1, *s) for s in spans], np.eye(4)
    )


def open_trk(file: File) -> Tractogram:
    """TrackVis's format. Each record says how long it is, so this process goes through them."""
    from dblock.readers.brain.walk_kernel import record_starts

    trk = import_nibabel().streamlines.trk
    header = _header(trk.TrkFile, file := file.for_workers())
    widths = 3 + int(header["nb_scalars_per_point"]), int(header["nb_properties_per_streamline"])
    order, cuts, count = header["endianness"], [TRK_HEADER_BYTES], 0
    while cuts[-1] < file.size:
        check_stop()
        stop = cuts[-1] + min(4 * widths[0] * PART_POINTS, (file.size - cuts[-1]) // 4 * 4)
        words = np.frombuffer(files.read_bytes(file.url, cuts[-1], stop), f"{order}i4")
        if min(widths) < 0 or len(starts := record_starts(words.astype(np.int32), *widths)) == 1:
            raise file.damaged("it ends within a streamline")
        cuts.append(cuts[-1] + 4 * int(starts[-1]))
        count += len(starts) - 1
    if (stated := int(header["nb_streamlines"])) not in (0, count):
        raise file.damaged(f"it has {count:,} of its {stated:,} streamlines")
    grid = _grid(header["dimensions"], header["voxel_to_rasmm"])
    # The header's affine and its order of axes may disagree. nibabel then goes by the affine.
    to_millimetres = trk.get_affine_trackvis_to_rasmm(header).astype(np.float64)
    parts = [partial(_trk_part, file.url, order, widths, *span) for span in pairwise(cuts)]
    return Tractogram(file.name, list(parts), to_millimetres, grid)


def open_trx(file: File) -> Tractogram:
    """A zip archive of a header, the points, and where each streamline's begin."""
    members = file.members()

    def array(pattern: str) -> tuple[File, np.dtype]:
        (match,) = filter(None, (re.fullmatch(pattern, name) for name in members))
        return members[match[0]].unpacked(), np.dtype(match[1]).newbyteorder("<")

    try:
        with members["header.json"].open() as stream:
            header = json.load(stream)
        grid = _grid(header["DIMENSIONS"], header["VOXEL_TO_RASMM"])
        count, n_points = int(header["NB_STREAMLINES"]), int(header["NB_VERTICES"])
        if not count:
            return Tractogram(file.name, [], np.eye(4), grid)
        points, kind = array(r"positions\.3\.(float\d+)")
        offsets, offset_kind = array(r"offsets\.(u?int\d+)")
        starts = np.frombuffer(files.read_bytes(offsets.url), offset_kind, count).astype(np.int64)
    except (KeyError, ValueError, TypeError) as error:
        raise error if isinstance(error, InputError) else file.damaged(error) from error
    starts = np.append(starts, n_points)
    if points.size != 3 * kind.itemsize * n_points or starts[0] or (np.diff(starts) < 0).any():
        raise file.damaged("its points and their offsets do not agree with its header")
    cuts = np.unique([*np.searchsorted(starts, range(0, n_points, PART_POINTS)), 0, count]).tolist()
    read = partial(_trx_part, partial(_rows, points.url, 0, kind), current_job().share(starts))
    return Tractogram(file.name, [partial(read, *span) for span in pairwise(cuts)], np.eye(4), grid)


def _header(kind: Any, file: File) -> dict[str, Any]:
    errors = import_nibabel().streamlines.tractogram_file
    faults = errors.HeaderError, errors.DataError, struct.error, ValueError, TypeError, IndexError
    try:
        with file.open() as stream, warnings.catch_warnings(action="ignore"):
            return kind.load(stream, lazy_load=True).header
    except faults as error:
        raise file.damaged(error) from error


def _grid(shape: Any, affine: Any) -> VoxelGrid | None:
    """None if the header has left it blank."""
    shape, affine = tuple(map(int, shape)), np.array(affine, np.float64).reshape(4, 4)
    is_usable = np.isfinite(affine).all() and np.linalg.det(affine) and len(shape) == 3
    return VoxelGrid(shape, affine) if is_usable and min(shape) > 0 and max(shape) > 1 else None


def _rows(url: str, offset: int, kind: np.dtype, start: int, stop: int) -> np.ndarray:
    size = 3 * kind.itemsize
    raw = files.read_bytes(url, offset + size * start, offset + size * stop)
    return np.frombuffer(raw, kind).reshape(-1, 3)


def _tck_part(read: Callable[..., np.ndarray], count: int, start: int, stop: int) -> Streamlines:
    """The streamlines that begin from one point up to another."""
    first, ahead = max(start - 1, 0), 1024
    while True:
        points = read(first, end := min(stop + ahead, count))
        marks = np.flatnonzero(np.isnan(points[:, 0]))
        if end == count or (marks >= stop - 1 - first).any():
            break
        ahead *= 8
    marks = marks[: np.searchsorted(marks, stop - 1 - first) + 1]
    marks = marks if start else np.append(-1, marks)
    if len(marks) < 2:
        return points[:0], np.zeros(1, np.int64)
    points = points[marks[0] + 1 : marks[-1]]
    return points[~np.isnan(points[:, 0])], marks - marks[0] - np.arange(len(marks))


def _trk_part(url: str, order: str, widths: tuple[int, int], start: int, stop: int) -> Streamlines:
    from dblock.readers.brain.walk_kernel import record_starts

    words = np.frombuffer(files.read_bytes(url, start, stop), f"{order}i4").astype(np.int32)
    records = record_starts(words, *widths)[:-1]
    starts = np.append(0, np.cumsum(lengths := words[records], dtype=np.int64))
    firsts = np.repeat(records + 1 - widths[0] * starts[:-1], lengths)
    firsts += widths[0] * np.arange(starts[-1])
    return words.view(np.float32)[firsts[:, None] + np.arange(3)], starts


def _trx_part(read: Callable[..., np.ndarray], starts: Any, first: int, last: int) -> Streamlines:
    starts = starts[first : last + 1]
    return read(int(starts[0]), int(starts[-1])), starts - starts[0]
