"""Bytes that wait on a disk, and are resident only while they are read."""

import mmap
import tempfile
import weakref
from typing import IO

from dblock.runtime.scratch import local_root, unwritable
from dblock.storage import files

FIRST_FILE_BYTES = 2**25
ALIGNMENT = 64  # which Arrow asks of a buffer

_mappings: "weakref.WeakKeyDictionary[mmap.mmap, int]" = weakref.WeakKeyDictionary()
"""Each has the number of bytes that were written to it."""


class MappedFiles:
    """Temporary files without names, each of which goes with the last view of it."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._room = self._size = 0

    def append(self, data: memoryview) -> memoryview:
        """Write bytes, and return a view of them in the file."""
        with files.naming(local_root()):
            if self._file is None or len(data) > self._room:
                self._file = self._new_file(len(data))
            start = len(self._mapping) - self._room
            self._file.seek(start)
            self._file.write(data)
            self._file.flush()
        self._room -= len(data) + -len(data) % ALIGNMENT
        _mappings[self._mapping] = start + len(data)
        return memoryview(self._mapping)[start : start + len(data)]

    def _new_file(self, least: int) -> IO[bytes]:
        """Each is as large as all before it, so that few are open."""
        try:
            file = tempfile.TemporaryFile(dir=local_root())  # noqa: SIM115 (closed with this object)
        except OSError as error:
            raise unwritable(local_root(), error) from error
        weakref.finalize(self, file.close)
        self._room = max(least, self._size, FIRST_FILE_BYTES)
        self._size += self._room
        file.truncate(self._room)
        self._mapping = mmap.mmap(file.fileno(), self._room, access=mmap.ACCESS_READ)
        return file


def release_pages() -> None:
    """Let go of what has been read of all mapped files. It comes back when it is read again."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapping in filter(None, (reference() for reference in _mappings.keyrefs())):
            mapping.madvise(mmap.MADV_DONTNEED)


def mapped_bytes() -> int:
    return sum(_mappings.copy().values())
