"""The rows of any matrix as points."""

from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from dblock.errors import InputError
from dblock.graph.build.entries import Entries
from dblock.graph.build.sorting import Rules, Runs, even_strips
from dblock.graph.csr import Slab
from dblock.readers.options import Options
from dblock.readers.points.blocks import Block, Points, block_rows
from dblock.readers.points.neighbours import neighbour_graph, reserve_search
from dblock.readers.source import Source
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.storage import files

USUAL_NEIGHBOURS = 15
SPARSE = 30  # Dense products are the quicker unless under one value in so many is filled.


@dataclass(frozen=True)
class _Layout:
    width: int
    rows: int
    metric: str
    is_dense: bool
    origin: Vector
    """Taken from dense points, so that float32 keeps the digits in which they differ."""
    unit: float


def as_points(matrix: Source, options: Options, *, in_client: bool = False) -> Source:
    """With ``in_client`` the matrix's parts hold an object of the user's, and are read here."""
    if not isinstance(matrix, Source) or matrix.cells is None:
        raise InputError("--neighbors is for a matrix or a table of points. Leave it out.")
    job, (n, width) = current_job(), matrix.cells
    count, metric = int(options.neighbors or USUAL_NEIGHBOURS), options.metric or "euclidean"
    reserve_search(n, matrix.expected_entries)
    runs = Runs.of(matrix.parts, even_strips(n), Rules(matrix.mirror), in_client=in_client)
    filled = sum(int(run.offsets[-1]) for run in runs.runs)
    is_dense = n * width <= SPARSE * filled
    origin, unit = _frame(matrix, is_dense and metric == "euclidean")
    rows = block_rows(n, width if is_dense else 3 * filled // n, count)
    layout = _Layout(width, rows, metric, is_dense, job.broadcast(origin), unit)
    bounds, folder = runs.even_buckets(), job.scratch.new("points")
    urls = [f"{folder}/{number}" for number in range(len(bounds) - 1)]
    blocks = list(chain.from_iterable(runs.merge(bounds, partial(_blocks, layout), urls)))
    if matrix.scratch:
        files.remove(matrix.scratch)
    return neighbour_graph(blocks, matrix.sides[0], count, metric, folder)


def _frame(matrix: Source, moves: bool) -> tuple[np.ndarray, float]:
    """An origin among the first values, and a power of two that is about their size."""
    batches = (entries for part in matrix.parts for entries in part() if len(entries.rows))
    first = next(batches, Entries(np.zeros(1, int), np.zeros(1, int)))
    values = np.nan_to_num(1.0 if first.weights is None else first.weights, posinf=0, neginf=0)
    origin = np.zeros(matrix.cells[1] if moves and matrix.cells else 0)
    if moves:
        origin[first.columns] = values
    return origin, float(np.ldexp(1.0, np.frexp(np.max(np.abs(values)))[1]))


def _blocks(layout: _Layout, slab: Slab, url: str) -> list[Block]:
    from scipy import sparse

    values = np.ones(len(slab.indices)) if slab.weights is None else slab.weights
    if (is_bad := ~(np.abs(values := values.astype(np.float64)) < 1e15 * layout.unit)).any():
        raise InputError(
            f"Point {slab.rows()[is_bad.argmax()] + 1:,} has the value {values[is_bad][0]:g} in "
            f"column {slab.indices[is_bad.argmax()] + 1:,}. Fill in or drop what is missing, "
            "infinite or out of scale."
        )
    matrix = sparse.csr_array((values, slab.indices, slab.indptr), (slab.n_rows, layout.width))
    blocks = []
    for start in range(0, slab.n_rows, layout.rows):
        rows = matrix[start : start + layout.rows]
        if layout.is_dense:
            rows = rows.toarray() - (np.asarray(layout.origin) if len(layout.origin) else 0)
        numbers = slab.first_row + start + np.arange(rows.shape[0])
        points = Points.of(numbers, rows / layout.unit, layout.metric)
        blocks.append(Block.write(f"{url}-{start}", points))
    return blocks
