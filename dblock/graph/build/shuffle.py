"""Messages from many tasks to many others, through scratch, in few reads.

Each sender writes one file, with its messages in the order of their receivers. If every receiver
read from every file, the reads would grow as the square of the data. So while they would be many,
a round of tasks interleaves the files of each group of senders, and a receiver then reads once
from each group. That makes O(m log m) reads in all.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from dblock.runtime.job import current_job
from dblock.storage import files

MOST_READS = 12  # for each sender or receiver, on average, without a further round
LARGEST_GROUP = 32
FILE_BYTES = 2**26  # of an interleaved file, which a task holds in memory

Span = tuple[str, int, int]
"""A file, and a start and a stop within it."""


@dataclass(frozen=True)
class Outbox:
    """Messages end to end, in one file or cut into several."""

    urls: Sequence[str]
    cuts: np.ndarray
    """The byte at which each file starts, and then the length of all."""
    offsets: np.ndarray
    """The byte at which each receiver's part starts, and then the length of all."""

    @classmethod
    def of(cls, url: str, offsets: np.ndarray) -> Self:
        return cls([url], offsets[[0, -1]], offsets)

    def spans(self, start: int, stop: int) -> list[Span]:
        if start == stop:
            return []
        first, last = np.searchsorted(self.cuts, [start, stop - 1], "right") - 1
        cuts = pairwise(self.cuts[first : last + 2].tolist())
        return [
            (url, max(start, low) - low, min(stop, high) - low)
            for url, (low, high) in zip(self.urls[first : last + 1], cuts, strict=True)
        ]


@dataclass(frozen=True)
class Inbox:
    spans: list[Span]
    sizes: np.ndarray
    """The sizes of the messages, which lie end to end in the spans."""

    def __iter__(self) -> Iterator[tuple[int, memoryview]]:
        """The number and the bytes of each message that is not empty, in order."""
        reads = (memoryview(files.read_bytes(*span)) for span in self.spans)
        rest = memoryview(b"")
        for number in np.flatnonzero(self.sizes).tolist():
            size = int(self.sizes[number])
            while len(rest) < size:
                rest = memoryview(b"".join([rest, next(reads)])) if rest else next(reads)
            yield number, rest[:size]
            rest = rest[size:]


def deliver(
    outboxes: Sequence[Outbox], receivers: int, folder: str, spent: str | None = None
) -> list[Inbox]:
    """Each receiver's messages, by sender. Any further files are written within ``folder``.

    The folder ``spent``, which holds the senders' files, is removed if they are not needed.
    """
    sizes = np.array([np.diff(outbox.offsets).astype(np.int32) for outbox in outboxes])
    sizes = sizes.reshape(len(outboxes), receivers)
    allowed = MOST_READS * max(sizes.shape)
    while (
        reads := sum(np.count_nonzero(np.diff(outbox.offsets)) for outbox in outboxes)
    ) > allowed:
        level = f"{folder}/from-{len(outboxes)}"
        outboxes = _interleaved(outboxes, min(math.ceil(reads / allowed), LARGEST_GROUP), level)
        if spent:
            files.remove(spent)
        spent = level
    return [
        Inbox(
            [s for o in outboxes for s in o.spans(*o.offsets[to : to + 2].tolist())], lengths.copy()
        )
        for to, lengths in enumerate(sizes.T)
    ]


def _interleaved(outboxes: Sequence[Outbox], size: int, folder: str) -> list[Outbox]:
    """One outbox for each group of ``size``. A task writes each of its files."""
    joined, urls, shares = [], [], []
    for first in range(0, len(outboxes), size):
        group = outboxes[first : first + size]
        offsets = np.array([outbox.offsets for outbox in group], np.int64).T
        total = int(offsets[-1].sum())
        count = max(math.ceil(total / FILE_BYTES), 1)
        cuts = np.arange(count + 1) * total // count
        names = [f"{folder}/{first}-{number}" for number in range(count)]
        joined.append(Outbox(names, cuts, offsets.sum(axis=1)))
        urls += names
        shares += _shares(group, offsets, cuts)
    current_job().map(_write_interleaved, shares, urls, phase="Regrouping")
    return joined


def _shares(group: Sequence[Outbox], offsets: np.ndarray, cuts: np.ndarray) -> list[list[Inbox]]:
    """For each file of an interleaved outbox, what it takes from each of the group."""
    bounds = np.append(0, np.cumsum(np.diff(offsets, axis=0)))  # by receiver, and then by sender
    taken, shares = np.zeros(len(group), np.int64), []
    for start, stop in pairwise(cuts.tolist()):
        sizes = np.diff(bounds.clip(start, stop)).reshape(-1, len(group))
        sizes = sizes[sizes.any(axis=1)].T
        spans = map(Outbox.spans, group, taken.tolist(), (taken + sizes.sum(axis=1)).tolist())
        shares.append(list(map(Inbox, spans, sizes.astype(np.int32))))
        taken += sizes.sum(axis=1)
    return shares


def _write_interleaved(inboxes: list[Inbox], url: str) -> None:
    parts = [part for inbox in inboxes for part in inbox]
    parts.sort(key=lambda part: part[0])  # The sort is stable, so senders stay in order.
    files.write_bytes(url, *(part for _, part in parts))
