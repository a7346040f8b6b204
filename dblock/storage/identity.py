"""Whether a store or a file is still the one that was opened."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from dblock.errors import InputError, StoreError
from dblock.storage import files, places, web

HEAD_BYTES = 512  # A root begins with its identity. The rest grows with the number of arrays.
_STAMPS = ("size", "mtime", "ETag", "etag", "generation")  # Each file system has some of these.


@dataclass(frozen=True)
class Identity:
    """What tells a store from any other that may take its name."""

    url: str
    mark: str | None

    @classmethod
    def of(cls, url: str) -> Self:
        """Take it before anything else of the store is read."""
        try:
            if b'"identity"' in (head := read_root(url, HEAD_BYTES)):
                return cls(url, hashlib.sha256(head).hexdigest()[:32])
            root = read_root(url)
            # Early stores have no identity, and two of them can have equal roots.
            if b'"identity"' not in root:
                root += repr(_stamp(files.details(f"{url}/zarr.json"))).encode()
        except (FileNotFoundError, NotADirectoryError):
            return cls(url, None)
        return cls(url, hashlib.sha256(root).hexdigest()[:32])

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Refuse what a block has read, or failed to read, unless the store is the same after it.

        A store's root changes no later than its arrays do, so one look at the end is enough.
        """
        try:
            yield
        except Exception:
            self._check()
            raise
        self._check()

    def _check(self) -> None:
        if self.of(self.url) != self:
            raise StoreError(
                f"{files.redact(self.url)} was replaced or removed after it was opened. Open it "
                "again, and give a new store another name while this one is in use."
            )


def read_root(url: str, size: int | None = None) -> bytes:
    """The ``zarr.json`` of a store, which is the first thing that is read of it."""
    if web.is_url(url) and "?" in url:
        raise InputError(
            f"The URL of {files.redact(url)} has a query, which cannot stand for all the files "
            "of a store. Leave it out, or download the store."
        )
    return files.read_bytes(f"{url}/zarr.json", 0, size)


class Watch:
    """The inputs of an import, each with the sizes and times that its files had at first."""

    def __init__(self) -> None:
        self._stamps: dict[str, dict[str, Any]] = {}

    def add(self, location: files.Location) -> None:
        self._stamps[os.fspath(location)] = _stamps(location)

    def check(self) -> None:
        for location, before in self._stamps.items():
            if _stamps(location) != before:
                raise InputError(
                    f"{files.redact(location)} changed while it was being read. Wait until its "
                    "writer has finished, and read it again."
                )


@contextmanager
def watching() -> Iterator[Watch]:
    """A file that changes as it is read causes all kinds of errors. This names the true cause."""
    watch = Watch()
    try:
        yield watch
    except Exception:
        watch.check()
        raise


def _stamps(location: files.Location) -> dict[str, Any]:
    if web.is_url(location := files.container(location)):
        return {}  # It is downloaded once.
    listed = places.listing(location)[1]
    return {path: _stamp(details) for path, details in listed.items()}


def _stamp(details: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(details.get(name) for name in _STAMPS)
