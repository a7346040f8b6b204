"""A file opened for reading. One on a server fetches little more than is read of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from fsspec.caching import BaseCache
from fsspec.spec import AbstractBufferedFile

from dblock.storage import files

LEAST_BYTES = 2**12
MOST_AHEAD_BYTES = 2**23
AHEAD_SHARE = 1 / 8  # of the bytes that have been read without a seek


@contextmanager
def open_to_read(url: str, size: int) -> Iterator[IO[bytes]]:
    """A stream that can seek. A request to a server that fails is made again."""
    filesystem, path = files.locate(url)  # An archive closes when its file system is dropped.
    if filesystem.async_impl:  # as are object stores, whose every read is a request
        stream = AbstractBufferedFile(filesystem, path, block_size=LEAST_BYTES, size=size)
        stream.cache = _GrowingReadAhead(LEAST_BYTES, partial(files.read_bytes, url), size)
    else:
        stream = filesystem.open(path, "rb")
    with stream:
        yield stream


class _GrowingReadAhead(BaseCache):
    """A reader that jumps about, as Parquet's does, wastes little. One that runs on gets large
    requests. s3fs's own cache fetches 50 MiB after every jump."""

    _run_start = _held_start = 0
    _held = b""

    def _fetch(self, start: int, stop: int) -> bytes:
        stop, held_stop = min(stop, self.size), self._held_start + len(self._held)
        if stop <= start:
            return b""
        if not self._held_start <= start <= held_stop:
            self._run_start = self._held_start = held_stop = start
            self._held = b""
        if stop > held_stop:
            ahead = min(int(AHEAD_SHARE * (start - self._run_start)), MOST_AHEAD_BYTES)
            end = min(max(stop + ahead, held_stop + self.blocksize), self.size)
            self._held = self._held[start - self._held_start :] + self.fetcher(held_stop, end)
            self._held_start = start
        return self._held[start - self._held_start : stop - self._held_start]
