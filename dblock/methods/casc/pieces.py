"""Covariates in scratch, in the graph's order and in pieces far smaller than a slab."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse

from dblock.graph.build.entries import TASK_BYTES, Entries, Part
from dblock.graph.build.sorting import Rules, Runs
from dblock.graph.csr import Cuts, Slab
from dblock.readers.nodes.covariate_parts import Numbers
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload
from dblock.storage import files
from dblock.tall.blocks import Blocks

PIECE_ENTRIES = 2**19


@dataclass(frozen=True)
class Piece:
    """Some rows of a slab, as a file that holds a dense matrix and a sparse one."""

    url: str
    rows: slice
    """Within the slab."""
    widths: tuple[int, int]
    dtype: np.dtype

    @classmethod
    def save(cls, url: str, rows: slice, dense: np.ndarray, matrix: Any) -> Self:
        positions = (
            array.astype(np.int32, copy=False) for array in (matrix.indptr, matrix.indices)
        )
        arrays = dense.astype(matrix.dtype, copy=False).ravel(), matrix.data, *positions
        files.write_bytes(url, *(np.ascontiguousarray(array).data.cast("B") for array in arrays))
        return cls(url, rows, (dense.shape[1], matrix.shape[1]), matrix.dtype)

    def load(self) -> tuple[np.ndarray, Any]:
        raw, n = files.read_bytes(self.url), self.rows.stop - self.rows.start
        dense = np.frombuffer(raw, self.dtype, n * self.widths[0]).reshape(n, self.widths[0])
        entries = (len(raw) - dense.nbytes - 4 * (n + 1)) // (self.dtype.itemsize + 4)
        values = np.frombuffer(raw, self.dtype, entries, dense.nbytes)
        positions = np.frombuffer(raw, np.int32, offset=dense.nbytes + values.nbytes)
        arrays = values, positions[n + 1 :], positions[: n + 1]
        return dense, sparse.csr_array(arrays, (n, self.widths[1]))


def in_pieces(numbers: Numbers, rows: np.ndarray, cuts: Cuts, folder: str) -> Blocks:
    """For each slab, sparse `Piece`s under ``folder``. ``rows`` is each node's row, or -1."""
    job = current_job()
    job.reserve(Workload(len(rows), TASK_BYTES))
    height = max(PIECE_ENTRIES * numbers.shape[0] // max(numbers.most_entries, 1), 1)
    bounds = [_even_cuts(start, stop, height) for start, stop in pairwise(cuts)]
    starts = np.array([*(start for slab in bounds for start in slab[:-1]), cuts[-1]])
    nodes = np.full(numbers.shape[0], -1, np.int32)
    nodes[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
    by_node = partial(_by_node, nodes if numbers.in_client else job.broadcast(nodes))
    parts: list[Part] = [partial(by_node, part) for part in numbers.parts]
    runs = Runs.of(parts, starts, Rules(), in_client=numbers.in_client)
    first_rows = [slab[0] for slab in bounds for _ in slab[1:]]
    save = partial(_save_piece, folder, numbers.shape[1])
    pieces = iter(runs.merge(np.arange(len(starts)), save, first_rows))
    return Blocks([[next(pieces) for _ in slab[1:]] for slab in bounds])


def _even_cuts(start: int, stop: int, height: int) -> list[int]:
    count = math.ceil((stop - start) / height)
    return [start + (stop - start) * number // count for number in range(count + 1)]


def _by_node(nodes: Vector, part: Part) -> Iterator[Entries]:
    for entries in part():
        rows = nodes[entries.rows]
        yield Entries(rows, entries.columns, entries.weights)[rows >= 0]


def _save_piece(folder: str, width: int, bucket: Slab, first_row: int) -> Piece:
    """``first_row`` is where the slab begins in which the piece lies."""
    rows = slice(bucket.span.start - first_row, bucket.span.stop - first_row)
    matrix, no_dense = bucket.to_scipy(width).astype(np.float64), np.empty((bucket.n_rows, 0))
    return Piece.save(f"{folder}/{bucket.first_row}", rows, no_dense, matrix)
