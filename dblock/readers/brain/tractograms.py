"""From a tractogram to the voxels that its streamlines cross."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import text_array
from dblock.graph.build.builder import MOST_NODES
from dblock.graph.build.entries import BATCH_ENTRIES, TASK_BYTES, Entries, Part
from dblock.graph.build.sorting import Spill
from dblock.graph.voxel_grid import VoxelGrid
from dblock.readers.brain.images import Image
from dblock.readers.brain.streamlines import Streamlines, Tractogram
from dblock.readers.inputs import File, find_files
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.lines import Lines
from dblock.readers.text.numbers import BadCell, to_floats
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job, note
from dblock.runtime.memory import Workload

BYTES_PER_VOXEL = 12  # of the grid: whether it is reached, its node, and a mask
AT_ONCE = 32  # parts whose voxels come back together


@dataclass(frozen=True)
class _Walked:
    """A part's voxels, which wait in scratch, and how many of them each streamline has."""

    voxels: Spill
    lengths: Spill
    n_points: int
    n_outside: int
    corners: np.ndarray
    """Of the box around its points, in millimetres."""


def read_tractogram(opener: Callable[[File], Tractogram], file: File, options: Options) -> Source:
    job, tractogram = current_job(), opener(file)
    grid, only_ends = _chosen_grid(tractogram, options), options.connect == "ends"
    weights = None if options.streamline_weights is None else _weights(options.streamline_weights)
    job.reserve(Workload(0, TASK_BYTES + BYTES_PER_VOXEL * grid.size, kernels=True))
    folder, reached, walked = job.scratch.new("streamlines"), np.zeros(grid.size, bool), []
    walk = partial(_walk, tractogram.name, tractogram.to_millimetres, grid, only_ends)
    urls = [f"{folder}/{number}" for number in range(len(tractogram.parts))]
    job.progress.phase("Reading streamlines")
    for first in range(0, len(urls), AT_ONCE):
        some = slice(first, first + AT_ONCE)
        for part, bits in job.map(walk, tractogram.parts[some], urls[some]):
            walked.append(part)
            reached |= np.unpackbits(bits, count=grid.size).view(bool)
        job.progress.advance(len(walked) / len(urls))
    _check_inside(tractogram.name, walked, grid)

    firsts = np.cumsum([0, *(part.lengths.length for part in walked)]).tolist()
    if weights is not None and len(weights) != firsts[-1]:
        raise InputError(
            f"There are {len(weights):,} weights, and {tractogram.name} has {firsts[-1]:,} "
            "streamlines. Give --streamline-weights a number for each, in their order."
        )
    joins = "its two ends" if only_ends else "every two of its voxels"
    note(f"Read {firsts[-1]:,} streamlines on {grid}. Each joins {joins}.")
    nodes = job.broadcast(np.cumsum(reached, dtype=np.int32) - 1)
    read = partial(_ends, job.share(weights)) if only_ends else _crossings
    parts: list[Part] = [partial(read, nodes, *part) for part in zip(walked, firsts, strict=False)]
    return Source(
        parts,
        [grid.nodes(np.flatnonzero(reached))],
        mirror=only_ends,
        expected_entries=sum(part.voxels.length for part in walked),
        scratch=folder,
        grid=grid,
        streamlines=None if only_ends else np.ones(firsts[-1]) if weights is None else weights,
    )


def _chosen_grid(tractogram: Tractogram, options: Options) -> VoxelGrid:
    grid = tractogram.grid
    if options.reference is not None:
        grid = Image.open(options.reference, "reference").grid
    if grid is None:
        raise InputError(
            f"{tractogram.name} has no grid of voxels. Name an image in the space of its "
            "streamlines, such as the FA map, with --reference IMAGE."
        )
    grid = grid.with_spacing(options.voxel_size) if options.voxel_size else grid
    if grid.size > MOST_NODES:
        raise InputError(
            f"A grid of {grid} is past the limit of {MOST_NODES:,}. Raise --voxel-size."
        )
    return grid


def _weights(given: object) -> np.ndarray:
    """From an array, or a file of numbers with any comments, as SIFT2 writes it."""
    if isinstance(given, str | os.PathLike):
        file = find_files(given)[0]
        text = re.sub(r"#.*", "", Lines.of(file).text()).strip(" \t\n,;")
        cells = pc.split_pattern_regex(text_array([text.encode()]), r"[\s,;]+").flatten()
        try:
            given = to_floats(cells, ".", "the weight")
        except BadCell as fault:
            raise InputError(f"In {file.name}, {fault}.") from None
    weights = np.ravel(np.asarray(given, np.float64))
    if (wrong := ~((weights >= 0) & (weights < 1e30))).any():
        raise InputError(
            f"Streamline {wrong.argmax() + 1:,} has the weight {weights[wrong][0]:g}. A weight is "
            "a finite number from 0."
        )
    return weights


def _walk(
    name: str,
    to_millimetres: np.ndarray,
    grid: VoxelGrid,
    only_ends: bool,
    read: Callable[[], Streamlines],
    url: str,
) -> tuple[_Walked, np.ndarray]:
    """Beside the part comes a bit for each voxel of the grid, set if the part reaches it."""
    from dblock.readers.brain.walk_kernel import walk

    stored, starts = read()
    if not np.isfinite(stored).all():
        raise InputError(f"{name} is damaged: a point is not finite. Copy or write it again.")
    to_grid, shape = np.linalg.inv(grid.affine) @ to_millimetres, np.array(grid.shape)
    points = stored.astype(np.float64) @ to_grid[:3, :3].T + (to_grid[:3, 3] + 0.5)
    is_outside = ((points < 0) | (points >= shape)).any(axis=1)
    if only_ends:  # Each end is walked as a streamline of one point.
        counts = 2 * (np.diff(starts) > 0)
        ends = np.column_stack([starts[:-1], starts[1:] - 1])[counts > 0].ravel()
        voxels, bounds = walk(points[ends], np.arange(len(ends) + 1), shape)
        bounds = bounds[np.append(0, counts.cumsum())]
    else:
        voxels, bounds = walk(points, starts, shape)
    reached = np.zeros(grid.size, bool)
    reached[voxels] = True
    sample = stored[::16] @ to_millimetres[:3, :3].T + to_millimetres[:3, 3]
    corners = np.array([sample.min(axis=0, initial=np.inf), sample.max(axis=0, initial=-np.inf)])
    spills = Spill.write(url, voxels, None), Spill.write(f"{url}-lengths", np.diff(bounds), None)
    return _Walked(*spills, len(points), int(is_outside.sum()), corners), np.packbits(reached)


def _check_inside(name: str, walked: list[_Walked], grid: VoxelGrid) -> None:
    if not (total := sum(part.n_points for part in walked)):
        raise InputError(f"{name} holds no streamlines. Check the tracking that wrote it.")
    outside = sum(part.n_outside for part in walked)
    if 2 * outside <= total:
        if outside:
            note(f"{outside:,} of {total:,} points lie outside the grid, and are left out.")
        return
    corners = np.array([part.corners for part in walked])
    low, high = corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)
    box = (np.indices((2, 2, 2)).reshape(3, -1).T * grid.shape - 0.5) @ grid.affine[:3, :3].T
    box += grid.affine[:3, 3]
    cause = "were tracked in another space, such as the subject's and not a template's"
    if (low >= -1).all() and (high <= grid.shape).all():
        cause = "were saved in voxel indices, and not in millimetres"
    raise InputError(
        f"{outside / total:.0%} of the points of {name} lie outside the grid. They span "
        f"{_span(low, high)}, and the grid {_span(box.min(axis=0), box.max(axis=0))}. Most likely "
        f"they {cause}. Name the image in which they were tracked with --reference, or register "
        "them to this one."
    )


def _span(low: np.ndarray, high: np.ndarray) -> str:
    return "({:.0f}, {:.0f}, {:.0f}) to ({:.0f}, {:.0f}, {:.0f}) mm".format(*low, *high)


def _crossings(nodes: Vector, part: _Walked, first: int) -> Iterator[Entries]:
    ends = np.cumsum(part.lengths.read(0, part.lengths.length)[0])
    for start in range(0, part.voxels.length, BATCH_ENTRIES):
        stop = min(start + BATCH_ENTRIES, part.voxels.length)
        lengths = np.diff(ends.clip(start, stop), prepend=start)
        streamlines = np.repeat(np.arange(first, first + len(ends), dtype=np.int32), lengths)
        yield Entries(nodes[part.voxels.read(start, stop)[0]], streamlines)


def _ends(weights: Vector | None, nodes: Vector, part: _Walked, first: int) -> Iterator[Entries]:
    lengths, voxels = (spill.read(0, spill.length)[0] for spill in (part.lengths, part.voxels))
    ends, whole = nodes[voxels[np.repeat(lengths == 2, lengths)]].reshape(-1, 2), lengths == 2
    some = None if weights is None else weights[first : first + len(lengths)][whole]
    yield Entries(ends[:, 0], ends[:, 1], some)[ends[:, 0] != ends[:, 1]]
