"""From edges between ids to entries between positions, out of core.

1. `spill_edges` puts each batch of edges in scratch, beside the ids that occur in it.
2. `number_nodes` unites and sorts those ids.
3. Each part that it returns reads one batch back, and looks its ids up.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import load_columns, save_columns, to_arrow, to_numpy, whole
from dblock.graph.build.entries import BATCH_ENTRIES, Entries, Part, compact
from dblock.graph.ids import TEXT, alike, distinct, find, remark_on, restored
from dblock.graph.statistics import no_edges
from dblock.runtime.job import current_job, note

BATCH_BYTES = 24 * BATCH_ENTRIES  # Long ids make shorter batches.
SLOTS_PER_ID = 4  # of the hash table's first level, at least; four in five ids settle there
_STEP = 2**16  # ids looked up at a time, so that the temporaries stay in the cache


@dataclass(frozen=True)
class Edges:
    """Edges between ids, as `dblock.graph.ids.as_ids` gives them."""

    sources: pa.Array
    targets: pa.Array
    weights: np.ndarray | None = None


@dataclass(frozen=True)
class Batch:
    """Edges in scratch. Text ids are kept as places in the batch's own list of ids."""

    url: str
    length: int

    def ids(self, side: int) -> pa.Array:
        return whole(load_columns(f"{self.url}-ids{side}")[0])


def spill_edges(edges: Iterable[Edges], url: str, bipartite: bool) -> list[Batch]:
    """Write a task's edges to scratch."""
    batches: list[Batch] = []
    waiting: list[Edges] = []
    length = size = 0
    for some in edges:
        if waiting and (length + len(some.sources) > BATCH_ENTRIES or size > BATCH_BYTES):
            batches.append(_spill(waiting, f"{url}-{len(batches)}", bipartite))
            waiting, length, size = [], 0, 0
        if len(some.sources):
            waiting.append(some)
            length += len(some.sources)
            size += some.sources.nbytes + some.targets.nbytes
    if waiting:
        batches.append(_spill(waiting, f"{url}-{len(batches)}", bipartite))
    pa.default_memory_pool().release_unused()
    return batches


def number_nodes(batches: Sequence[Batch], bipartite: bool) -> tuple[list[Part], list[pa.Array]]:
    """The parts of the matrix, and the sorted ids: of all nodes, or of each side."""
    if not batches:
        raise no_edges()
    job = current_job()
    count = min(job.plan.threads * job.scheduler.workers, len(batches))
    shares = [batches[first::count] for first in range(count)]
    sides, lookups = [], []
    for side in range(1 + bipartite):
        spelled = distinct(job.map(partial(_unite, side), shares, phase="Numbering nodes"))
        ids, lookup = _sorted_ids(spelled, side)
        sides.append(ids)
        lookups.append(lookup)
    pa.default_memory_pool().release_unused()
    return [partial(_entries, batch, lookups) for batch in batches], sides


def _spill(edges: list[Edges], url: str, bipartite: bool) -> Batch:
    ends = [[some.sources for some in edges], [some.targets for some in edges]]
    stored = []
    for side, columns in enumerate(ends if bipartite else [ends[0] + ends[1]]):
        column = pa.chunked_array(alike(columns))
        if column.type == TEXT:
            encoded = column.dictionary_encode().chunks
            ids, column = encoded[-1].dictionary, pa.chunked_array([c.indices for c in encoded])
        else:
            ids = distinct(column.chunks)
        save_columns(f"{url}-ids{side}", [ids])
        stored.append(column)
    length = sum(map(len, ends[0]))
    if not bipartite:
        stored = [stored[0][:length], stored[0][length:]]
    if weights := [some.weights for some in edges if some.weights is not None]:
        stored.append(to_arrow(compact(np.concatenate(weights))))
    save_columns(url, stored)
    return Batch(url, length)


def _unite(side: int, batches: Sequence[Batch]) -> pa.Array:
    waiting: list[pa.Array] = []
    for batch in batches:
        waiting.append(batch.ids(side))
        if sum(map(len, waiting[1:])) > max(len(waiting[0]), BATCH_ENTRIES):
            waiting = [distinct(waiting)]
    return distinct(waiting)


@dataclass(frozen=True)
class _IntegerLookup:
    """A perfect hash. Ids that share a slot at one level leave it -1, and try the next."""

    levels: list[np.ndarray]

    @classmethod
    def of(cls, ids: np.ndarray) -> Self:
        levels: list[np.ndarray] = []
        positions = np.arange(len(ids), dtype=np.int32)
        while len(positions):
            table = np.full(1 << (SLOTS_PER_ID * len(positions)).bit_length(), -1, np.int32)
            slots = _slots(ids[positions], len(levels), len(table))
            table[slots] = positions
            table[slots[table[slots] != positions]] = -1
            positions = positions[table[slots] < 0]
            levels.append(current_job().share(table))
        return cls(levels)

    def positions(self, columns: list[pa.ChunkedArray], _: Batch) -> list[np.ndarray]:
        levels = [table[:] for table in self.levels]
        return [
            np.concatenate(
                [
                    _look_up(to_numpy(column[start : start + _STEP]), levels)
                    for start in range(0, len(column), _STEP)
                ]
            )
            for column in columns
        ]


def _slots(ids: np.ndarray, level: int, size: int) -> np.ndarray:
    # Multiply and shift, by another odd number at each level.
    slots = ids.view(np.uint64) * np.uint64(pow(0x9E3779B97F4A7C15, level + 1, 2**64))
    slots >>= np.uint64(65 - size.bit_length())
    return slots.view(np.int64)


def _look_up(ids: np.ndarray, levels: list[np.ndarray], level: int = 0) -> np.ndarray:
    positions = levels[level].take(_slots(ids, level, len(levels[level])))
    if len(unsettled := np.flatnonzero(positions < 0)):
        positions[unsettled] = _look_up(ids[unsettled], levels, level + 1)
    return positions


@dataclass(frozen=True)
class _TextLookup:
    url: str
    """Of every spelling, beside its position."""
    side: int

    def positions(self, columns: list[pa.ChunkedArray], batch: Batch) -> list[np.ndarray]:
        spelled, positions = load_columns(self.url)
        own = batch.ids(self.side)
        places = find(spelled, own)  # This way round, the hash table is the batch's size.
        moved = np.empty(len(own), np.int32)
        moved[places[places >= 0]] = to_numpy(positions)[places >= 0]
        return [moved[to_numpy(c) if own.type == TEXT else find(c, own)] for c in columns]


def _sorted_ids(spelled: pa.Array, side: int) -> tuple[pa.Array, _IntegerLookup | _TextLookup]:
    ids = restored(spelled)
    if spelled.type != TEXT:
        return ids, _IntegerLookup.of(to_numpy(ids))
    positions: np.ndarray
    if ids.type == TEXT:
        remark_on(ids)
        order = pc.sort_indices(ids)
        ids, positions = ids.take(order), np.empty(len(ids), np.int32)
        positions[to_numpy(order)] = np.arange(len(ids))
    else:
        note("The ids are whole numbers, some written as floats: 7.0 is read as node 7.")
        numbers, positions = np.unique(to_numpy(ids), return_inverse=True)
        ids = to_arrow(numbers)
    url = current_job().scratch.new("ids")
    save_columns(url, [spelled, to_arrow(positions.astype(np.int32))])
    return ids, _TextLookup(url, side)


def _entries(batch: Batch, lookups: list[_IntegerLookup | _TextLookup]) -> Iterator[Entries]:
    stored = load_columns(batch.url)
    ends = [stored[:2]] if len(lookups) == 1 else [stored[:1], stored[1:2]]
    rows, columns = (
        positions
        for lookup, side in zip(lookups, ends, strict=True)
        for positions in lookup.positions(side, batch)
    )
    weights = to_numpy(stored[2]).copy() if len(stored) > 2 else None
    del stored, ends
    pa.default_memory_pool().release_unused()
    yield Entries(rows, columns, weights)
