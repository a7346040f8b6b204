"""Paths and URLs: where they lead, and reading and writing there."""

import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from dblock.errors import InputError
from dblock.storage import s3

Location = str | os.PathLike[str]
T = TypeVar("T")

RETRY_SECONDS = (0.2, 1.0, 4.0)
_LASTING = (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


def locate(url: Location) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system of a path or URL, and the path within it."""
    url = os.fspath(url)
    # Other processes write where this one reads, so a remembered listing would be wrong.
    options: dict[str, int] = {"use_listings_cache": False} if "://" in url else {}
    if on_s3 := url.startswith(s3.PROTOCOLS):
        s3.check_url(url, redact(url))
        options["max_concurrency"] = 1  # or else every read first asks for the file's size
    try:
        filesystem, path = fsspec.core.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        cause = redact(str(error))
        if on_s3 and isinstance(error, ImportError):
            cause = "s3fs is not installed. Install dblock with its s3 extra, or pip install s3fs."
        raise InputError(f"Cannot reach {redact(url)}: {cause}") from None
    if on_s3:
        s3.check_bucket(filesystem, path, redact(url))
    return filesystem, path


def is_local(url: Location) -> bool:
    return isinstance(locate(url)[0], LocalFileSystem)


def absolute(url: Location) -> str:
    """A name that means the same to a worker with another working folder."""
    return locate(url)[1] if is_local(url) else os.fspath(url).rstrip("/")


def redact(url: Location) -> str:
    """A URL fit for messages and results: without a password or a signed query."""
    return re.sub(
        r"(://)(?:[^/@\s:]*(?::[^@\s]*)?@)?([^?\s]*)(?:\?\S*=\S*)?", r"\1\2", os.fspath(url)
    )


def final_name(url: str) -> str:
    """The name that the user gave, for a draft or a file within one."""
    return re.sub(r"/\.partial-\w{8}-", "/", redact(url))


def write_bytes(url: str, *pieces: bytes | memoryview) -> None:
    """Write a file that nobody reads until the writer has returned."""
    filesystem, path = locate(url)
    if isinstance(filesystem, LocalFileSystem):
        os.makedirs(os.path.dirname(path), exist_ok=True)
    with naming(url), filesystem.open(path, "wb") as file:
        for piece in pieces:
            file.write(piece)


def read_bytes(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    filesystem, path = locate(url)
    if stop is not None and stop == (start or 0):  # S3 answers an empty range with the whole file.
        return b""
    return with_retries(lambda: filesystem.cat_file(path, start=start, end=stop))


def with_retries(read: Callable[[], T]) -> T:
    """Try a read again after the passing errors of networked disks and object stores."""
    for pause in RETRY_SECONDS:
        try:
            return read()
        except Exception as error:
            if isinstance(error, _LASTING) or not (
                isinstance(error, OSError) or s3.is_passing(error)
            ):
                raise
            time.sleep(pause)
    return read()


def names_in(folder: str) -> list[str]:
    """The names in a folder, or none if it is not there."""
    filesystem, path = locate(folder)
    try:
        entries = with_retries(lambda: filesystem.ls(path, detail=False))
    except FileNotFoundError:
        return []
    return [entry.rstrip("/").rpartition("/")[2] for entry in entries]


def remove(url: str) -> None:
    """Delete a file or a folder, if it is there."""
    filesystem, path = locate(url)
    with suppress(FileNotFoundError, NotADirectoryError):
        with_retries(lambda: filesystem.rm(path, recursive=True))


def discard(url: str) -> None:
    """`remove`, for a finalizer. That may run in any thread, even one that the removal needs."""
    if is_local(url) or threading.current_thread() is threading.main_thread():
        remove(url)
    else:
        threading.Thread(target=remove, args=(url,), daemon=False).start()


def check_literal(url: str) -> None:
    """Refuse a wildcard where files will be deleted: an object store's client would expand it."""
    if not is_local(url) and re.search(r"[*?[]", url):
        raise InputError(f"Cannot write {redact(url)}: choose a name without *, ? or [.")


def resolved(url: Location) -> str:
    return os.path.realpath(absolute(url)) if is_local(url) else absolute(url)


def is_stream(url: Location) -> bool:
    """Whether this is a pipe or a device, such as /dev/stdout, which must not be replaced."""
    path = absolute(url)
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_local(url) and (special or path.startswith(("/dev/std", "/dev/fd/")))


@contextmanager
def naming(url: str) -> Iterator[None]:
    """Say which file it was: the error of a full disk does not."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename is None:
            error.filename = final_name(url)
        raise
