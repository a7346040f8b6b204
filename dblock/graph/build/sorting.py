"""An external sort of a matrix's entries, in three rounds of tasks.

1. Each part is spilled to scratch as sorted *runs*.
2. Each *bucket* of consecutive rows merges its share of every run, which `deliver` brings it.
3. Each chunk of the store is copied from the buckets, by one task alone.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from dblock.graph import store
from dblock.graph.build.entries import BATCH_ENTRIES, Entries, Keyed, Part, batched, compact, merge
from dblock.graph.build.shuffle import Inbox, Outbox, deliver
from dblock.graph.csr import Csr, Slab
from dblock.graph.statistics import Statistics, summarize
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.storage import files
from dblock.storage.arrays import ZarrArray

STRIPS = 8192  # Runs are indexed by strips of rows, and buckets are made of whole strips.
CHUNKS_PER_TASK = 16

T = TypeVar("T")


@dataclass(frozen=True)
class Rules:
    """How entries become a matrix."""

    mirror: bool = False
    """Each entry off the diagonal stands for its reverse too."""
    binary: bool = False
    """Repeated pairs count once, with the largest of any weights."""
    min_weight: float | None = None
    """Pairs whose summed weight is less are dropped."""
    triangle: bool = False
    """If all entries lie on one side of the diagonal, they stand for the other too."""
    cells: tuple[int, int] | None = None
    """The shape of a matrix whose cells may hold NaN for no edge. An edge list has none."""


@dataclass(frozen=True)
class _Run:
    """A file of sorted entries."""

    url: str
    record: np.dtype
    offsets: np.ndarray
    """The entry at which each strip starts."""


@dataclass(frozen=True)
class Spill:
    """A file of ``length`` numbers of one type, then as many weights if it has any."""

    url: str
    length: int
    types: tuple[type, type]
    weighted: bool

    @classmethod
    def write(cls, url: str, numbers: np.ndarray, weights: np.ndarray | None) -> "Spill":
        arrays = [numbers] if weights is None else [numbers, weights]
        files.write_bytes(url, *(array.view(np.uint8).data for array in arrays))
        return cls(url, len(numbers), (numbers.dtype.type, arrays[-1].dtype.type), len(arrays) > 1)

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray | None]:
        def section(kind: type, skip: int) -> np.ndarray:
            size = np.dtype(kind).itemsize
            raw = files.read_bytes(self.url, skip + size * start, skip + size * stop)
            return np.frombuffer(raw, kind)

        numbers_end = self.length * np.dtype(self.types[0]).itemsize
        weights = section(self.types[1], numbers_end) if self.weighted else None
        return section(self.types[0], 0), weights


@dataclass(frozen=True)
class Sorted:
    """A matrix that waits in scratch, bucket by bucket."""

    shape: tuple[int, int]
    buckets: list[Spill]
    statistics: Statistics

    def write(self, url: str) -> Csr:
        """Move the matrix from scratch to a store."""
        weighted = self.statistics.weighted
        arrays = store.create_csr(
            url, self.shape, self.statistics.counts, self.statistics.degrees, weighted
        )
        indices, data = arrays
        ends = np.cumsum([bucket.length for bucket in self.buckets]).tolist()
        placed = [(end - b.length, end, b) for end, b in zip(ends, self.buckets, strict=True)]
        chunks = range(indices.n_chunks)
        shares = [chunks[first : first + CHUNKS_PER_TASK] for first in chunks[::CHUNKS_PER_TASK]]
        spans = [(indices.rows_of(s[0]).start, indices.rows_of(s[-1]).stop) for s in shares]
        sources = [[p for p in placed if p[0] < stop and start < p[1]] for start, stop in spans]
        write = partial(_write_chunks, indices, data if weighted else None)
        current_job().map(write, shares, sources, phase="Writing the store")
        self.discard()
        return store.open_csr(url, self.shape, weighted)

    def discard(self) -> None:
        files.remove(self.buckets[0].url.rpartition("/")[0])


@dataclass(frozen=True)
class Runs:
    """A matrix's entries after the first round."""

    runs: list[_Run]
    strips: np.ndarray
    """The first row of each strip, and then the number of rows."""
    rules: Rules
    folder: str

    @classmethod
    def of(
        cls, parts: Sequence[Part], strips: np.ndarray, rules: Rules, *, in_client: bool = False
    ) -> "Runs":
        """With ``in_client`` the parts are read here, since they hold an object of the user's."""
        job = current_job()
        folder = job.scratch.new("runs")
        urls = [f"{folder}/sorted/{number}" for number in range(len(parts))]
        each: Any = map if in_client else partial(job.map, phase="Sorting")
        spilled = each(partial(_spill_part, job.broadcast(strips), rules), parts, urls)
        return cls([run for part in spilled for run in part], strips, rules, folder)

    def even_buckets(self) -> np.ndarray:
        """The strips at which buckets of about a batch begin, and then the number of strips."""
        totals = sum((run.offsets for run in self.runs), np.zeros(len(self.strips), np.int64))
        targets = np.linspace(0, totals[-1], math.ceil(totals[-1] / BATCH_ENTRIES) + 1)[1:-1]
        return np.unique([0, *np.searchsorted(totals, targets), len(self.strips) - 1])

    def merge(self, bounds: np.ndarray, keep: Callable[..., T], *arguments: Iterable) -> list[T]:
        """``keep(slab, *arguments)`` of each bucket, whose weights are exact. The runs then go."""
        runs, folder = self.runs, self.folder
        outboxes = [Outbox.of(run.url, run.offsets[bounds] * run.record.itemsize) for run in runs]
        kept = current_job().map(
            partial(_merge_bucket, [run.record for run in runs], self.rules, keep),
            deliver(outboxes, len(bounds) - 1, folder, spent=f"{folder}/sorted"),
            [range(low, high) for low, high in pairwise(self.strips[bounds])],
            *arguments,
            phase="Merging",
        )
        files.remove(folder)
        return kept


def even_strips(rows: int) -> np.ndarray:
    return np.append(np.arange(0, rows, math.ceil(rows / STRIPS)), rows)


def sort_entries(parts: Sequence[Part], shape: tuple[int, int], rules: Rules) -> Sorted:
    """Sort a matrix's entries into buckets, summing repeats and dropping zeros."""
    runs, folder = (
        Runs.of(parts, even_strips(shape[0]), rules),
        current_job().scratch.new("buckets"),
    )
    bounds = runs.even_buckets()
    urls = [f"{folder}/{number}" for number in range(len(bounds) - 1)]
    buckets, statistics = zip(*runs.merge(bounds, _spill_bucket, urls), strict=True)
    return Sorted(shape, list(buckets), Statistics.join(statistics))


def _spill_part(strips: Vector, rules: Rules, part: Part, url: str) -> list[_Run]:
    """Write a run for each batch."""
    first_keys = strips[:].astype(np.int64) << 32
    step = BATCH_ENTRIES // 2 if rules.mirror else BATCH_ENTRIES
    runs: list[_Run] = []
    for batch in batched(part(), step):
        run = _sorted_run(batch, rules)
        offsets, records = np.searchsorted(run.keys, first_keys).astype(np.int32), run.records()
        runs.append(_Run(f"{url}-{len(runs)}", records.dtype, offsets))
        files.write_bytes(runs[-1].url, records.view(np.uint8).data)
        del run, records
    return runs


def _sorted_run(batch: Entries, rules: Rules) -> Keyed:
    pieces = [Keyed.of(batch)]
    if rules.mirror:
        pieces.append(Keyed.of(batch[batch.rows != batch.columns].transposed()))
    run = merge(pieces, binary=rules.binary)
    return run if run.weights is None else Keyed(run.keys, compact(run.weights))


def _merge_bucket(
    records: list[np.dtype],
    rules: Rules,
    keep: Callable[..., T],
    inbox: Inbox,
    rows: range,
    *arguments: Any,
) -> T:
    pieces, waiting = [Keyed(np.empty(0, np.int64), None)], 0
    for run, message in inbox:
        pieces.append(Keyed.of_records(np.frombuffer(message, records[run])))
        waiting += len(pieces[-1].keys)
        # A strip can be far larger than a bucket when the same pairs come again and again.
        if waiting > max(1.5 * BATCH_ENTRIES, len(pieces[0].keys)):
            pieces, waiting = [merge(pieces, binary=rules.binary)], 0
    merged = _without_light(merge(pieces, binary=rules.binary), rules.min_weight)
    del pieces
    indptr = np.searchsorted(merged.keys, np.arange(rows.start, rows.stop + 1) << 32)
    return keep(Slab(rows.start, indptr, merged.columns().copy(), merged.weights), *arguments)


def _spill_bucket(slab: Slab, url: str) -> tuple[Spill, Statistics]:
    narrowed, statistics = summarize(slab)
    return Spill.write(url, narrowed.indices, narrowed.weights), statistics


def _without_light(merged: Keyed, min_weight: float | None) -> Keyed:
    if merged.weights is None:
        return merged if min_weight is None or min_weight <= 1 else Keyed(merged.keys[:0], None)
    light = merged.weights == 0
    if min_weight is not None:
        light |= merged.weights < np.float64(min_weight)
    return Keyed(merged.keys[~light], merged.weights[~light]) if light.any() else merged


def _write_chunks(
    indices: ZarrArray, data: ZarrArray | None, chunks: range, placed: list[tuple[int, int, Spill]]
) -> None:
    for chunk in chunks:
        span = indices.rows_of(chunk)
        pieces = [
            bucket.read(max(span.start, first) - first, min(span.stop, end) - first)
            for first, end, bucket in placed
            if max(span.start, first) < min(span.stop, end)
        ]
        indices.write_chunk(chunk, np.concatenate([columns for columns, _ in pieces]))
        if data is not None:
            weights = [np.ones(len(c), np.float32) if w is None else w for c, w in pieces]
            data.write_chunk(chunk, np.concatenate(weights))
