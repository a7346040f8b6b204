"""From batches of edges between ids to entries between positions, out of core.

1. The batches' samples cut the sorted order of all ids into ranges.
2. Each batch sends each range the ids that it has there.
3. Each range sorts its distinct ids, and answers each batch with the places of those that it sent.
4. Each part reads one batch and its answers, which are no longer than its own list of ids.
"""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import (
    Column,
    load_columns,
    release_unused,
    saving,
    to_arrow,
    to_numpy,
    whole,
)
from dblock.graph.build.batches import Batch
from dblock.graph.build.entries import TASK_BYTES, Entries, Part
from dblock.graph.build.shuffle import Inbox, Outbox, deliver
from dblock.graph.id_codes import distinct_parts
from dblock.graph.id_ranges import ranges_of, splitters_of
from dblock.graph.ids import TEXT, alike, check_spaces, remark_on, restored
from dblock.graph.spool import Spool, gather
from dblock.graph.statistics import no_edges
from dblock.runtime.job import current_job, note
from dblock.runtime.memory import Workload
from dblock.storage import files


@dataclass(frozen=True)
class _Answers:
    """What the ranges of one side's ids tell the batches."""

    folder: str
    outboxes: list[Outbox]
    firsts: np.ndarray
    """The place of each range's first id among all, and then the number of ids."""
    positions: np.ndarray | None = None
    """The node that each id stands for, if that is not its place."""

    def moved(self, positions: np.ndarray) -> Self:
        moved = positions if self.positions is None else positions[self.positions]
        return replace(self, positions=moved.astype(np.int32, copy=False))

    def delivered(self, batches: int) -> tuple[list[Inbox], np.ndarray]:
        """Each batch's answers, and the number that it must add to the answers from each range."""
        job, folder = current_job(), f"{self.folder}/{uuid.uuid4().hex[:12]}"
        if self.positions is None:
            return deliver(self.outboxes, batches, folder), self.firsts
        outboxes = job.map(
            partial(_translate, job.share(self.positions)),
            self.outboxes,
            pairwise(self.firsts.tolist()),
            [f"{folder}/{number}" for number in range(len(self.outboxes))],
        )
        return deliver(outboxes, batches, folder), np.zeros_like(self.firsts)


@dataclass(frozen=True)
class Numbering:
    """Batches whose ids have their positions, on one side or on two."""

    batches: Sequence[Batch]
    sides: Sequence[_Answers]

    def moved(self, positions: Sequence[np.ndarray]) -> Self:
        """The same batches, with the node i of each side at ``positions[side][i]``."""
        return replace(self, sides=list(map(_Answers.moved, self.sides, positions)))

    def parts(self) -> list[Part]:
        delivered = [side.delivered(len(self.batches)) for side in self.sides]
        inboxes, firsts = zip(*delivered, strict=True)
        read = partial(_entries, firsts)
        return [
            partial(read, b.url, messages)
            for b, *messages in zip(self.batches, *inboxes, strict=True)
        ]


def number_nodes(batches: Sequence[Batch], bipartite: bool) -> tuple[Numbering, list[Column]]:
    """The numbering, and the sorted ids: of all nodes, or of each side."""
    if not batches:
        raise no_edges()
    sent = sum(batch.id_bytes for batch in batches)
    current_job().reserve(Workload(0, TASK_BYTES, scratch=3 * sent))  # as sent, regrouped, sorted
    sides, ids = zip(*(_numbered(batches, side) for side in range(1 + bipartite)), strict=True)
    release_unused()
    return Numbering(batches, sides), list(ids)


def _numbered(batches: Sequence[Batch], side: int) -> tuple[_Answers, Column]:
    job, folder = current_job(), f"{batches[0].url}-side{side}"
    splitters = splitters_of(alike([batch.samples[side] for batch in batches]))
    sent, work = f"{folder}/work/sent", f"{folder}/work"
    urls = [f"{sent}/{number}" for number in range(len(batches))]
    outboxes = job.map(partial(_send, side, splitters), batches, urls, phase="Sorting ids")
    inboxes = deliver(outboxes, len(splitters) + 1, work, spent=sent)
    pages = [f"{work}/ids-{number}" for number in range(len(inboxes))]
    urls = [f"{folder}/{number}" for number in range(len(inboxes))]
    answered = job.map(
        partial(_answer, splitters.type), inboxes, pages, urls, phase="Numbering nodes"
    )
    answers = _Answers(
        folder, [answer for answer, _ in answered], np.cumsum([0, *(n for _, n in answered)])
    )

    job.reserve(Workload(int(answers.firsts[-1]), TASK_BYTES))
    spelled = Spool().column(
        (chunk for page in pages for chunk in load_columns(page)[0].chunks), splitters.type
    )
    files.remove(work)
    ids = restored(spelled)
    if ids.type == TEXT:
        check_spaces(ids)
        remark_on(ids)
    elif spelled.type == TEXT:
        note("The ids are whole numbers, some written as floats: 7.0 is read as node 7.")
        numbers, positions = np.unique(to_numpy(ids), return_inverse=True)
        return answers.moved(positions), to_arrow(numbers)
    return answers, ids


def _send(side: int, splitters: pa.Array, batch: Batch, url: str) -> Outbox:
    """Write a batch's ids by range, and beside the batch the order in which that puts them."""
    ids = batch.ids(side).cast(splitters.type)
    ranges = ranges_of(ids, splitters)
    order = np.argsort(ranges, kind="stable").astype(np.int32)
    files.write_bytes(f"{batch.url}-order{side}", order.data.cast("B"))
    bounds = np.cumsum([0, *np.bincount(ranges, minlength=len(splitters) + 1)])
    messages = [_message(gather(ids, order[start:stop])) for start, stop in pairwise(bounds)]
    files.write_bytes(url, *messages)
    return Outbox.of(url, np.cumsum([0, *map(len, messages)]))


def _message(ids: Column) -> memoryview:
    batch = pa.RecordBatch.from_arrays([whole(ids)], ["id"])
    return memoryview(batch.serialize() if len(ids) else b"")


def _answer(kind: pa.DataType, inbox: Inbox, page: str, url: str) -> tuple[Outbox, int]:
    """Write a range's sorted ids at ``page``, and its answers at ``url``. Count the ids too."""
    schema, counts, received = pa.schema({"id": kind}), np.zeros(len(inbox.sizes), np.int64), []
    for batch, message in inbox:
        received.append(pa.ipc.read_record_batch(pa.py_buffer(message), schema)[0])
        counts[batch] = len(received[-1])
    places, ranks, count = np.empty(counts.sum(), np.int32), [np.zeros(0, np.int32)], 0
    with saving(page, schema) as writer:
        for ids in distinct_parts(pa.chunked_array(received, kind), places):
            order = to_numpy(pc.sort_indices(ids)) if kind == TEXT else np.arange(len(ids))
            writer.write_batch(pa.RecordBatch.from_arrays([ids.take(to_arrow(order))], ["id"]))
            ranks.append(np.empty(len(ids), np.int32))
            ranks[-1][order] = np.arange(count, count := count + len(ids))
    files.write_bytes(url, np.concatenate(ranks)[places].view(np.uint8).data)
    release_unused()
    return Outbox.of(url, places.itemsize * np.append(0, np.cumsum(counts))), count


def _translate(positions: np.ndarray, answers: Outbox, span: tuple[int, int], url: str) -> Outbox:
    places = np.frombuffer(files.read_bytes(answers.urls[0]), np.int32)
    files.write_bytes(url, positions[span[0] : span[1]][places].view(np.uint8).data)
    return Outbox.of(url, answers.offsets)


def _entries(firsts: Sequence[np.ndarray], url: str, inboxes: Sequence[Inbox]) -> Iterator[Entries]:
    lookups = []
    for side, inbox in enumerate(inboxes):
        order = np.frombuffer(files.read_bytes(f"{url}-order{side}"), np.int32)
        answers = [
            np.frombuffer(message, np.int32) + int(firsts[side][at]) for at, message in inbox
        ]
        lookups.append(np.empty(len(order), np.int32))
        lookups[-1][order] = np.concatenate(answers)
    sources, targets, *weights = map(to_numpy, load_columns(url))
    entries = Entries(lookups[0][sources], lookups[-1][targets], *(part.copy() for part in weights))
    del lookups, order, answers, sources, targets, weights
    yield entries
