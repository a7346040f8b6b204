"""A coarse graph that is too large for the client.

Each slab writes its sums by cluster to scratch, once. A coarse slab is then its rows' share of all
those files, so the graph is neither sorted nor written again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.sums import cluster_sums
from dblock.graph.build.shuffle import Inbox, Outbox, deliver
from dblock.graph.csr import Csr, Cuts, Slab, balanced_cuts
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.runtime.scratch import Folder
from dblock.runtime.stops import check_stop
from dblock.storage import files


@dataclass(frozen=True, eq=False, kw_only=True)
class Spilled(Csr):
    """It is read only by its own slabs. A row's columns are in no order, and may repeat."""

    inboxes: dict[int, Inbox]
    """By the first row of their slab."""
    records: list[np.dtype]
    """The type of the records in each file."""

    @property
    def n_entries(self) -> int:
        return int(self.indptr[-1])

    def slab(self, start: int, stop: int) -> Slab:
        return self.readers((start, stop))[0]()

    def readers(self, cuts: Cuts) -> list[Callable[[], Slab]]:
        read = partial(_read, current_job().share(self.indptr), self.records)
        return [partial(read, self.inboxes[start], start, stop) for start, stop in pairwise(cuts)]


@dataclass(frozen=True)
class _Sums:
    """One slab's file, and what it holds of each of some clusters."""

    url: str
    record: np.dtype
    clusters: np.ndarray
    lengths: np.ndarray
    degrees: np.ndarray
    loops: np.ndarray

    def outbox(self, cuts: Cuts) -> Outbox:
        starts = np.append(0, np.cumsum(self.lengths + 1)) * self.record.itemsize
        return Outbox.of(self.url, starts[np.searchsorted(self.clusters, cuts)])


def spilled(level: Level, labels: np.ndarray, k: int) -> tuple[Spilled, np.ndarray, np.ndarray]:
    """ZᵀAZ for k clusters, its degrees and its loops, in one pass."""
    folder = Folder(current_job().scratch.new("coarse"))
    written = level.map(_write, labels, k, f"{folder.url}/sums")
    counts, degrees, loops = np.zeros(k + 1, np.int64), np.zeros(k), np.zeros(k)
    for sums in written:
        counts[sums.clusters + 1] += sums.lengths
        degrees[sums.clusters] += sums.degrees
        loops[sums.clusters] += sums.loops
    cuts = balanced_cuts(indptr := counts.cumsum())
    outboxes = [sums.outbox(cuts) for sums in written]
    inboxes = deliver(outboxes, len(cuts) - 1, folder.url, spent=f"{folder.url}/sums")
    matrix = Spilled(
        (k, k),
        indptr,
        np.empty(0, np.int32),
        np.empty(0, np.float32),
        keeps_alive=folder,
        inboxes=dict(zip(cuts, inboxes, strict=False)),
        records=[sums.record for sums in written],
    )
    return matrix, degrees, loops


def _write(slab: Slab, labels: Vector, k: int, folder: str) -> _Sums:
    """A row is a record that holds the complement of its number, and then one for each entry."""
    clusters, sums = cluster_sums(slab, labels, k)
    with np.errstate(invalid="ignore"):  # Counts, which most weights are, take a byte or two.
        small = sums.data.astype(np.uint8 if sums.data.max(initial=0) < 256 else np.uint16)
    weights = small if np.array_equal(small, sums.data) else sums.data
    records = np.empty(len(clusters) + sums.nnz, [("column", np.int32), ("weight", weights.dtype)])
    records["column"] = np.insert(sums.indices, sums.indptr[:-1], ~clusters)
    records["weight"] = np.insert(weights, sums.indptr[:-1], 0)
    files.write_bytes(url := f"{folder}/{slab.first_row}", records.view(np.uint8).data)
    degrees = Slab(0, sums.indptr, sums.indices, sums.data).row_sums()
    lengths, loops = np.diff(sums.indptr).astype(np.int32), np.zeros(len(clusters), np.float32)
    inside = np.flatnonzero(sums.indices == np.repeat(clusters, lengths))
    loops[np.searchsorted(clusters, sums.indices[inside])] = sums.data[inside]
    return _Sums(url, records.dtype, clusters, lengths, degrees, loops)


def _read(offsets: Any, records: list[np.dtype], inbox: Inbox, start: int, stop: int) -> Slab:
    from dblock.clustering.multilevel.kernels import append_to_rows

    check_stop()
    indptr = offsets[start : stop + 1]
    indptr = indptr - indptr[0]
    ends, entries = indptr.copy(), [np.empty(indptr[-1], kind) for kind in (np.int32, np.float32)]
    for sender, message in inbox:
        received = np.frombuffer(message, records[sender])
        columns, weights = (
            received["column"].astype(np.int32),
            received["weight"].astype(np.float32),
        )
        append_to_rows(columns, weights, start, ends, *entries)
    return Slab(start, indptr, *entries)
