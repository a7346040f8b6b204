"""Arrays that the client holds and tasks look things up in, such as the nodes' labels.

A worker reads from scratch only the pages that its tasks name, and each of them once. An array
that is much like an earlier one travels as the rows in which they differ.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dblock.runtime import copies
from dblock.runtime.scratch import Scratch
from dblock.storage import files

PAGES_PER_WORKER = 16
MOST_CHANGES = 16  # A worker that joins late reads them all.
REMEMBERED = 4  # arrays that the client keeps for comparison
MOST_COPIES = 7  # arrays that a worker keeps


@dataclass(frozen=True, eq=False)
class _Changes:
    """A file of records, each a row's number and its new value, in the order of the rows."""

    url: str
    firsts: np.ndarray
    """The first record of each page, and then the number of records."""


@dataclass(frozen=True)
class _Copy:
    values: np.ndarray
    """Zeros on the pages that have not been read. Those take no memory."""
    filled: np.ndarray


@dataclass(frozen=True, eq=False)
class Broadcast:
    """An array in scratch. Index it by a slice of rows or by an array of them."""

    url: str
    shape: tuple[int, ...]
    dtype: np.dtype
    page_rows: int
    changes: tuple[_Changes, ...] = ()

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.covering(slice(None)), dtype)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        values = self.covering(rows)[rows]
        return values.copy() if isinstance(rows, slice) else values

    def covering(self, *rows: slice | np.ndarray) -> np.ndarray:
        """An array of the whole shape, which is sure to be right only at the given rows."""
        wanted = np.zeros(self._n_pages, bool)
        for some in rows:
            if isinstance(some, slice):
                start, stop, _ = some.indices(len(self))
            else:
                start, stop = (
                    (max(int(some.min()), 0), int(some.max()) + 1) if len(some) else (0, 0)
                )
            if start < stop:
                wanted[start // self.page_rows : (stop - 1) // self.page_rows + 1] = True
        with copies.lock:
            local = self._own_copy()
            for pages in _runs(wanted & ~local.filled):
                span = self._rows_of(pages)
                local.values[span] = _read(self.url, self._record["value"], span.start, span.stop)
                self._apply(self.changes, local.values, pages)
                local.filled[pages] = True
        view = local.values.view()
        view.flags.writeable = False
        return view

    def changed(self, rows: np.ndarray, values: np.ndarray, url: str) -> "Broadcast":
        """The array with new values at some ascending rows, which are written to ``url``."""
        records = np.empty(len(rows), self._record)
        records["row"], records["value"] = rows, values
        files.write_bytes(url, records.view(np.uint8).data)
        firsts = np.searchsorted(rows, self.page_rows * np.arange(self._n_pages + 1))
        return replace(self, changes=(*self.changes, _Changes(url, firsts.astype(np.uint32))))

    @property
    def _n_pages(self) -> int:
        return -(-len(self) // self.page_rows)

    @property
    def _record(self) -> np.dtype:
        return np.dtype([("row", np.uint32), ("value", self.dtype, self.shape[1:])])

    def _rows_of(self, pages: slice) -> slice:
        return slice(pages.start * self.page_rows, min(pages.stop * self.page_rows, len(self)))

    def _own_copy(self) -> _Copy:
        """This worker's copy. A new one takes over the pages of the latest earlier version."""
        versions = [self.url, *(changes.url for changes in self.changes)]
        if versions[-1] not in copies.vectors:
            local = _Copy(np.zeros(self.shape, self.dtype), np.zeros(self._n_pages, bool))
            if known := [number for number, url in enumerate(versions) if url in copies.vectors]:
                earlier = copies.vectors.pop(versions[known[-1]])  # A task may still be reading it.
                for pages in _runs(earlier.filled):
                    local.values[self._rows_of(pages)] = earlier.values[self._rows_of(pages)]
                    self._apply(self.changes[known[-1] :], local.values, pages)
                    local.filled[pages] = True
            copies.vectors[versions[-1]] = local
            if len(copies.vectors) > MOST_COPIES:
                copies.vectors.popitem(last=False)
        copies.vectors.move_to_end(versions[-1])
        return copies.vectors[versions[-1]]

    def _apply(self, changes: tuple[_Changes, ...], values: np.ndarray, pages: slice) -> None:
        for change in changes:
            first, stop = change.firsts[[pages.start, pages.stop]].tolist()
            records = _read(change.url, self._record, first, stop)
            values[records["row"]] = records["value"]


class Broadcaster:
    """The client's side. It remembers the last few arrays, in order to send only differences."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._sent: list[tuple[np.ndarray, Broadcast]] = []

    def send(self, array: np.ndarray, workers: int) -> Broadcast:
        array = np.array(array, order="C")  # The caller is free to change its own.
        sent = self._as_changes(array)
        if sent is None:
            page_rows = -(-len(array) // (PAGES_PER_WORKER * workers))
            sent = Broadcast(self._scratch.new("vector"), array.shape, array.dtype, page_rows)
            files.write_bytes(sent.url, array.ravel().view(np.uint8).data)
        self._sent = [(array, sent), *self._sent[: REMEMBERED - 1]]
        return sent

    def _as_changes(self, array: np.ndarray) -> Broadcast | None:
        """From a remembered array, if the rows that differ take less room than the whole."""
        for place, (earlier, sent) in enumerate(self._sent):
            if (earlier.shape, earlier.dtype) != (array.shape, array.dtype):
                continue
            differing = (_bits(earlier) != _bits(array)).any(axis=1)
            if (count := np.count_nonzero(differing)) * (4 + array[0].nbytes) >= array.nbytes:
                continue
            del self._sent[place]
            if not count:
                return sent
            if len(sent.changes) == MOST_CHANGES:
                return None
            rows = np.flatnonzero(differing)
            return sent.changed(rows, array[rows], self._scratch.new("changes"))
        return None


Vector = np.ndarray | Broadcast
"""What `Job.broadcast` gives."""


def covering(values: Vector, *rows: slice | np.ndarray) -> np.ndarray:
    """A NumPy array for a kernel that will look at the given rows alone."""
    return values.covering(*rows) if isinstance(values, Broadcast) else values


def _bits(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), -1).view(f"u{min(array.itemsize, 8)}")


def _runs(marked: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return [slice(start, stop) for start, stop in edges.tolist()]


def _read(url: str, item: np.dtype, first: int, stop: int) -> np.ndarray:
    return np.frombuffer(files.read_bytes(url, first * item.itemsize, stop * item.itemsize), item)
