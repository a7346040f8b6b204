"""From runs of brain time series to the graph of each place's strongest correlations."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import to_numpy
from dblock.graph.brain import Series
from dblock.graph.grayordinates import LEFT, Grayordinates
from dblock.readers.brain.images import Image
from dblock.readers.brain.runs import Run
from dblock.readers.inputs import File
from dblock.readers.matrices.arrays import dense_parts
from dblock.readers.options import Options
from dblock.readers.points.blocks import Block, Points, Stacked, block_rows, centred
from dblock.readers.points.matrices import as_points
from dblock.readers.points.neighbours import neighbour_graph, reserve_search
from dblock.readers.source import Source
from dblock.runtime.job import current_job, note

SHARE = 0.01
FEWEST_NEIGHBOURS = 10  # With fewer, a graph of a few hundred parcels falls apart.


def read_runs(opener: Callable[[File], Run], files: Sequence[File], options: Options) -> Source:
    runs = list(map(opener, files))
    if any(run.is_connectivity for run in runs):
        return _connectivity(runs, options)
    sides, job = _by_hemisphere(runs), current_job()
    grid, places = runs[0].grid, runs[0].grayordinates
    if not (grid or places):
        places = Grayordinates.of_surfaces({side: some[0].shape[0] for side, some in sides.items()})
    total = sum(some[0].shape[0] for some in sides.values())
    frames = sum(run.shape[1] for run in runs) // len(sides)
    reserve_search(total, 0)
    nodes, numbers = (places.nodes(), np.arange(total)) if places else _voxels(grid, options.mask)
    reserve_search(total, len(nodes) * frames)
    note(f"Read {len(nodes):,} series of {frames:,} frames, from {_described(sides)}.")

    rows = block_rows(total, frames, int(options.neighbors or SHARE * len(nodes)))
    tasks, first, folder = [], 0, job.scratch.new("series")
    for some in sides.values():
        bare = [replace(run, grayordinates=None) for run in some]
        for start in range(0, size := some[0].shape[0], rows):
            span = slice(start, min(start + rows, size))
            if (numbers[first:][span] >= 0).any():
                tasks.append((bare, span, first, f"{folder}/{first + start}"))
        first += size
    read = partial(_block, job.share(numbers))
    blocks = job.map(read, *zip(*tasks, strict=True), phase="Reading time series")
    if (live := sum(block.shape[0] for block in blocks)) < 2:
        raise InputError(
            f"The series of {files[0].name} are constant. Check the file and any mask."
        )
    count = options.neighbors or max(round(SHARE * live), min(FEWEST_NEIGHBOURS, live // 4), 1)
    series = None
    if not (places and places.parcels):
        ids = to_numpy(nodes["node"])[np.concatenate([block.numbers() for block in blocks])]
        series = Series(ids, Stacked(blocks))
    brain = {"grid": grid, "grayordinates": places, "series": series}
    return neighbour_graph(blocks, nodes, int(count), "correlation", folder, weighted=True, **brain)


def _connectivity(runs: list[Run], options: Options) -> Source:
    if len(runs) > 1:
        raise InputError(
            f"{runs[0].file.name} is one of {len(runs)} files, and a whole graph is among them. "
            "Name one, or give the graphs to `dblock cohort`."
        )
    places, bare = runs[0].grayordinates, replace(runs[0], grayordinates=None)
    assert places is not None
    opener: Any = partial(nullcontext, {"": bare})
    parts = dense_parts(opener, "", bare, transposed=True)
    source = Source(parts, [places.nodes()], cells=bare.shape)
    return replace(
        as_points(source, options) if options.neighbors else source, grayordinates=places
    )


def _by_hemisphere(runs: list[Run]) -> dict[str, list[Run]]:
    """Each hemisphere's runs, which must agree. Any that are not of a surface count as the left."""
    sides: dict[str, list[Run]] = {}
    for run in sorted(runs, key=lambda run: run.hemisphere or ""):
        first = sides.setdefault(run.hemisphere or LEFT, [])[:1] or [run]
        if not _same_places(first[0], run) or bool(run.hemisphere) != bool(runs[0].hemisphere):
            other = runs[0] if first[0] is run else first[0]
            raise InputError(
                f"{other.file.name} and {run.file.name} are neither two runs on the same places, "
                "nor two hemispheres. Resample them to one grid or mesh, or name only one."
            )
        sides[run.hemisphere or LEFT].append(run)
    if len({tuple(run.shape[1] for run in some) for some in sides.values()}) > 1:
        raise InputError(
            "The two hemispheres differ in their runs or in their numbers of frames. Give each "
            "run for both."
        )
    return sides


def _same_places(first: Run, second: Run) -> bool:
    if first.grid and second.grid:
        return first.grid.is_like(second.grid)
    if (one := first.grayordinates) and (other := second.grayordinates):
        return one.parcels == other.parcels and np.array_equal(one.places, other.places)
    kinds = {(bool(run.grid), bool(run.grayordinates), run.shape[0]) for run in (first, second)}
    return len(kinds) == 1


def _described(sides: dict[str, list[Run]]) -> str:
    count = len(next(iter(sides.values())))
    runs = "one run" if count == 1 else f"{count} runs, each standardized"
    return f"{runs}, with the left hemisphere first" if len(sides) > 1 else runs


def _voxels(grid: Any, mask: Any) -> tuple[pa.Table, np.ndarray]:
    """The nodes, and the node or -1 at each voxel, in the order of the file."""
    inside = np.ones(grid.shape, bool) if mask is None else Image.open(mask, "mask").resampled(grid)
    if not len(voxels := np.flatnonzero(inside)):
        raise InputError("No voxel of the image lies within --mask. Check that it is registered.")
    numbers = np.full(grid.size, -1, np.int32)
    numbers[voxels] = np.arange(len(voxels))
    return grid.nodes(voxels), numbers.reshape(grid.shape).ravel("F")


def _block(numbers: Any, runs: list[Run], span: slice, first: int, url: str) -> Block:
    numbers = numbers[first + span.start : first + span.stop]
    kept = np.flatnonzero(numbers >= 0)
    joined = np.hstack([_standardized(run, span, kept) for run in runs])
    return Block.write(url, Points.of(numbers[kept], joined, "cosine"))


def _standardized(run: Run, span: slice, kept: np.ndarray) -> np.ndarray:
    """A series that is constant, or NaN throughout, becomes 0."""
    values = run[span][kept].astype(np.float64)
    if not (is_finite := np.isfinite(values)).all():
        values[is_absent := ~is_finite.any(axis=1)] = 0
        if len(gaps := np.argwhere(~is_finite & ~is_absent[:, None])):
            raise InputError(
                f"Series {span.start + kept[gaps[0, 0]] + 1:,} of {run.file.name} has no value in "
                f"frame {gaps[0, 1] + 1:,}. Remove the censored frames, or fill them in."
            )
    values = centred(values)
    spreads = np.sqrt(np.einsum("ij,ij->i", values, values) / run.shape[1])
    values /= np.where(spreads > 0, spreads, 1)[:, None]
    return values
