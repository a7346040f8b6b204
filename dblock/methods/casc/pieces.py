"""Covariates in scratch, in the graph's order and in pieces far smaller than a slab.

The source may hold its entries in any order. Each of its parts is written as runs that are sorted
by piece, and each piece then gathers its share of every run.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import sparse

from dblock.graph.build.entries import Part, batched
from dblock.graph.csr import Cuts
from dblock.readers.nodes.covariate_parts import Numbers
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload
from dblock.storage import files
from dblock.tall.blocks import Blocks

PIECE_ENTRIES = 2**19
TASK_BYTES = 130_000_000  # a batch as it is read, and a run as it is sorted
_ENTRY = np.dtype([("row", np.int32), ("column", np.int32), ("value", np.float64)])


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
        positions = (own.astype(np.int32, copy=False) for own in (matrix.indptr, matrix.indices))
        arrays = dense.astype(matrix.dtype, copy=False).ravel(), matrix.data, *positions
        files.write_bytes(url, *(np.ascontiguousarray(own).data.cast("B") for own in arrays))
        return cls(url, rows, (dense.shape[1], matrix.shape[1]), matrix.dtype)

    def load(self) -> tuple[np.ndarray, Any]:
        raw, n = files.read_bytes(self.url), self.rows.stop - self.rows.start
        dense = np.frombuffer(raw, self.dtype, n * self.widths[0]).reshape(n, self.widths[0])
        entries = (len(raw) - dense.nbytes - 4 * (n + 1)) // (self.dtype.itemsize + 4)
        values = np.frombuffer(raw, self.dtype, entries, dense.nbytes)
        positions = np.frombuffer(raw, np.int32, offset=dense.nbytes + values.nbytes)
        arrays = values, positions[n + 1 :], positions[: n + 1]
        return dense, sparse.csr_array(arrays, (n, self.widths[1]))


@dataclass(frozen=True)
class _Run:
    url: str
    offsets: np.ndarray
    """Where each piece's entries begin."""


def in_pieces(numbers: Numbers, rows: np.ndarray, cuts: Cuts, folder: str) -> Blocks:
    """For each slab, sparse `Piece`s under ``folder``. ``rows`` is each node's row, or -1."""
    job = current_job()
    job.reserve(Workload(len(rows), TASK_BYTES))
    height = max(PIECE_ENTRIES * numbers.shape[0] // max(numbers.most_entries, 1), 1)
    bounds = [_even_cuts(start, stop, height) for start, stop in pairwise(cuts)]
    starts = np.array([start for own in bounds for start in own[:-1]])
    nodes = np.full(numbers.shape[0], -1, np.int32)
    nodes[rows[rows >= 0]] = np.flatnonzero(rows >= 0)

    urls = [f"{folder}/runs/{number}" for number in range(len(numbers.parts))]
    if numbers.in_client:
        written = list(map(partial(_write_runs, nodes, starts), numbers.parts, urls))
    else:
        write = partial(_write_runs, job.broadcast(nodes), starts)
        written = job.map(write, numbers.parts, urls, phase="Reading covariates")
    runs = [run for some in written for run in some]

    firsts = np.cumsum([0, *(len(own) - 1 for own in bounds)]).tolist()
    shares = [[_Run(run.url, run.offsets[a : b + 1]) for run in runs] for a, b in pairwise(firsts)]
    slabs = job.map(partial(_gather, folder, numbers.shape[1]), bounds, shares)
    files.remove(f"{folder}/runs")
    return Blocks(slabs)


def _even_cuts(start: int, stop: int, height: int) -> list[int]:
    count = math.ceil((stop - start) / height)
    return [start + (stop - start) * number // count for number in range(count + 1)]


def _write_runs(nodes: Vector, starts: np.ndarray, part: Part, url: str) -> list[_Run]:
    runs = list[_Run]()
    for entries in batched(part(), PIECE_ENTRIES):
        rows = nodes[entries.rows]
        # A row that belongs to no node gets 0, and so sorts ahead of the first piece.
        pieces = np.searchsorted(starts, rows, side="right").astype(np.min_scalar_type(len(starts)))
        order, run = np.argsort(pieces, kind="stable"), np.empty(len(rows), _ENTRY)
        run["row"], run["column"] = rows[order], entries.columns[order]
        run["value"] = 1 if entries.weights is None else entries.weights[order]
        offsets = np.bincount(pieces, minlength=len(starts) + 1).cumsum()
        runs.append(_Run(f"{url}-{len(runs)}", offsets))
        files.write_bytes(runs[-1].url, run.view(np.uint8).data)
    return runs


def _gather(folder: str, width: int, bounds: list[int], runs: Sequence[_Run]) -> list[Piece]:
    pieces = []
    for number, (start, stop) in enumerate(pairwise(bounds)):
        spans = (run.offsets[number : number + 2] * _ENTRY.itemsize for run in runs)
        raw = (files.read_bytes(r.url, *span.tolist()) for r, span in zip(runs, spans, strict=True))
        entries = np.frombuffer(b"".join(raw), _ENTRY)
        places = entries["row"] - start, entries["column"]
        matrix = sparse.csr_array((entries["value"], places), (stop - start, width))
        matrix.eliminate_zeros()
        rows = slice(start - bounds[0], stop - bounds[0])
        pieces.append(Piece.save(f"{folder}/{start}", rows, np.empty((stop - start, 0)), matrix))
    return pieces
