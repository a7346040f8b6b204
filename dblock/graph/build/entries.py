"""Batches of a matrix's entries, and their sorted form."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dblock.graph.csr import Slab

BATCH_ENTRIES = 2**21
"""The most entries that a batch should hold, for the memory plan to stand."""

TASK_BYTES = 72 * BATCH_ENTRIES  # a weighted batch, its keys, their order and the sorted copies

_STEP = 2**15  # keys packed at a time, so that the temporaries stay in the cache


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
        return cls(keys, None if entries.weights is None else compact(entries.weights))

    @classmethod
    def of_records(cls, records: np.ndarray) -> Self:
        return cls(records["key"], records["weight"] if records.dtype.itemsize > 8 else None)

    def records(self) -> np.ndarray:
        """Each key beside its weight, so that one read of a file brings both."""
        if self.weights is None:
            return self.keys.view([("key", np.int64)])
        records = np.empty(len(self.keys), [("key", np.int64), ("weight", self.weights.dtype)])
        records["key"], records["weight"] = self.keys, self.weights
        return records

    def rows(self) -> np.ndarray:
        return self.keys.view(np.int32)[1::2]

    def columns(self) -> np.ndarray:
        return self.keys.view(np.int32)[::2]


def merge(pieces: Sequence[Keyed], *, binary: bool = False) -> Keyed:
    """Sort pieces into one. Repeated pairs add their weights, or keep the largest if ``binary``."""
    keys = np.concatenate([piece.keys for piece in pieces])
    weights = None
    if all(piece.weights is None for piece in pieces):
        keys.sort()
    elif (keys[1:] > keys[:-1]).all():  # as the rows of a dense matrix come
        return Keyed(keys, _joined([_weights(piece) for piece in pieces]))
    else:
        order = _sort(keys)
        weights = _joined([_weights(piece) for piece in pieces]).take(order)
        del order
    fresh = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=fresh[1:])
    if fresh.all():
        return Keyed(keys, weights)
    if binary:
        largest = None if weights is None else np.maximum.reduceat(weights, np.flatnonzero(fresh))
        return Keyed(keys[fresh], largest)
    repeats = np.flatnonzero(~fresh)
    keys = keys[fresh]
    sums = np.ones(len(keys)) if weights is None else weights[fresh].astype(np.float64, copy=False)
    firsts = repeats - np.arange(1, len(repeats) + 1)  # where each one's pair now stands
    np.add.at(sums, firsts, 1.0 if weights is None else weights[repeats].astype(np.float64))
    return Keyed(keys, sums)


def compact(weights: np.ndarray) -> np.ndarray:
    """Weights as float32 if that loses nothing, as with counts, and as float64 otherwise."""
    with np.errstate(over="ignore"):
        narrow = weights.astype(np.float32, copy=False)
    is_exact = narrow is weights or (narrow == weights).all()
    return narrow if is_exact else weights.astype(np.float64, copy=False)


def _sort(keys: np.ndarray) -> np.ndarray:
    """Sort keys in place, and return where each came from.

    NumPy sorts several times as fast as it argsorts. So where a key has idle bits enough, above
    its row and its column, it carries its own place through a plain sort.
    """
    if not len(keys):
        return np.empty(0, np.int64)
    halves, lowest = keys.view(np.int32), keys.min() >> 32 << 32
    column_bits, place_bits = int(halves[::2].max()).bit_length(), len(keys).bit_length()
    if int(keys.max() - lowest >> 32).bit_length() + column_bits + place_bits > 63:
        order = keys.argsort()
        keys[:] = keys[order]
        return order
    order, idle = np.arange(len(keys)), (1 << 32) - (1 << column_bits)
    steps = [slice(start, start + _STEP) for start in range(0, len(keys), _STEP)]
    for step in steps:
        shifted = keys[step] - lowest
        keys[step] = (shifted - (shifted >> 32) * idle) << place_bits | order[step]
    keys.sort()
    for step in steps:
        order[step], shifted = keys[step] & (1 << place_bits) - 1, keys[step] >> place_bits
        keys[step] = shifted + (shifted >> column_bits) * idle + lowest
    return order


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _weights(piece: Keyed) -> np.ndarray:
    return np.ones(len(piece.keys), np.float32) if piece.weights is None else piece.weights
