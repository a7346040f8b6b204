"""Batches of a matrix's entries, and their sorted form."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dblock.graph.csr import Slab

BATCH_ENTRIES = 2**21
"""The most entries that a batch should hold, for the memory plan to stand."""


@dataclass(frozen=True)
class Entries:
    """Entries by position, in any order and with repeats. ``weights`` is None where all are 1."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray | None = None

    @classmethod
    def of(cls, slab: Slab) -> Self:
        return cls(slab.rows(), slab.indices, slab.weights)

    @classmethod
    def join(cls, pieces: Sequence["Entries"]) -> "Entries":
        if len(pieces) == 1:
            return pieces[0]
        rows = np.concatenate([piece.rows for piece in pieces])
        columns = np.concatenate([piece.columns for piece in pieces])
        if all(piece.weights is None for piece in pieces):
            return cls(rows, columns)
        weights = [np.ones(len(p.rows)) if p.weights is None else p.weights for p in pieces]
        return cls(rows, columns, np.concatenate(weights))

    def __getitem__(self, which: np.ndarray | slice) -> "Entries":
        weights = None if self.weights is None else self.weights[which]
        return Entries(self.rows[which], self.columns[which], weights)

    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.weights)


Part = Callable[[], Iterable[Entries]]
"""One task's share of a matrix: a picklable function that yields its batches."""


def batched(pieces: Iterable[Entries], size: int) -> Iterator[Entries]:
    """The same entries in batches of at most ``size``: small pieces joined, and large ones cut."""
    waiting: list[Entries] = []
    count = 0
    for entries in pieces:
        for start in range(0, len(entries.rows), size):
            piece = entries[start : start + size]
            if count + len(piece.rows) > size:
                batch, waiting, count = Entries.join(waiting), [], 0
                yield batch
            waiting.append(piece)
            count += len(piece.rows)
    if waiting:
        batch, waiting = Entries.join(waiting), []
        yield batch


@dataclass(frozen=True)
class Keyed:
    """Entries as sortable keys: the row in the high 32 bits, the column in the low."""

    keys: np.ndarray
    weights: np.ndarray | None

    @classmethod
    def of(cls, entries: Entries) -> Self:
        keys = entries.rows.astype(np.int64)
        keys <<= 32
        np.bitwise_or(keys, entries.columns, out=keys, dtype=np.int64, casting="unsafe")
        weights = entries.weights
        return cls(keys, None if weights is None else weights.astype(np.float64, copy=False))

    def rows(self) -> np.ndarray:
        return self.keys.view(np.int32)[1::2]

    def columns(self) -> np.ndarray:
        return self.keys.view(np.int32)[::2]


def merge(pieces: Sequence[Keyed], *, binary: bool = False) -> Keyed:
    """Sort pieces into one. Repeated pairs add their weights, or count once if ``binary``."""
    keys = np.concatenate([piece.keys for piece in pieces])
    weights = None
    if binary or all(piece.weights is None for piece in pieces):
        keys.sort()
    else:
        order = keys.argsort()
        keys = keys[order]
        weights = np.concatenate([_weights(piece) for piece in pieces])[order]
        del order
    fresh = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=fresh[1:])
    if fresh.all():
        return Keyed(keys, weights)
    if binary:
        return Keyed(keys[fresh], None)
    starts = np.flatnonzero(fresh)
    if weights is None:
        return Keyed(keys[starts], np.diff(starts, append=len(keys)).astype(np.float64))
    return Keyed(keys[starts], np.add.reduceat(weights, starts))


def _weights(piece: Keyed) -> np.ndarray:
    return np.ones(len(piece.keys)) if piece.weights is None else piece.weights
