"""Paths and URLs, and outputs that appear whole or not at all."""

import os
import re
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from dblock.errors import InputError

Location = str | os.PathLike[str]
T = TypeVar("T")

RETRY_SECONDS = (0.2, 1.0, 4.0)
_LASTING = (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


def locate(url: Location) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system of a path or URL, and the path within it."""
    try:
        # Other processes write where this one reads, so a remembered listing would be wrong.
        options = {"use_listings_cache": False} if "://" in os.fspath(url) else {}
        return fsspec.core.url_to_fs(os.fspath(url), **options)
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot reach {redact(url)}: {error}") from error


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


def write_bytes(url: str, *pieces: bytes | memoryview) -> None:
    """Write a file that nobody reads until the writer has returned."""
    filesystem, path = locate(url)
    if isinstance(filesystem, LocalFileSystem):
        os.makedirs(os.path.dirname(path), exist_ok=True)
    with filesystem.open(path, "wb") as file:
        for piece in pieces:
            file.write(piece)


def read_bytes(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    filesystem, path = locate(url)
    return patiently(lambda: filesystem.cat_file(path, start, stop))


def patiently(read: Callable[[], T]) -> T:
    """Try a read again after the passing errors of networked disks and object stores."""
    for pause in RETRY_SECONDS:
        try:
            return read()
        except _LASTING:
            raise
        except OSError:
            time.sleep(pause)
    return read()


def names_in(folder: str) -> list[str]:
    """The names in a folder, or none if it is not there."""
    filesystem, path = locate(folder)
    try:
        return [entry.rstrip("/").rpartition("/")[2] for entry in filesystem.ls(path, detail=False)]
    except FileNotFoundError:
        return []


def remove(url: str) -> None:
    """Delete a file or a folder, if it is there."""
    filesystem, path = locate(url)
    with suppress(FileNotFoundError, NotADirectoryError):
        filesystem.rm(path, recursive=True)


def check_writable(url: Location) -> None:
    """Refuse now an output that could not be written after hours of work."""
    if not is_local(url):
        return
    folder = os.path.dirname(absolute(url))
    if not os.path.isdir(folder):
        raise InputError(f"Cannot write {url}: there is no folder {folder}. Create it first.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {url}: {folder} is read-only. Choose another folder.")


def check_file_writable(url: Location) -> None:
    if is_local(url) and os.path.isdir(absolute(url)):
        raise InputError(f"Cannot write {url}: it is a folder. Give a file's name.")
    if not _is_stream(url):
        check_writable(url)


def same_place(first: Location, second: Location) -> bool:
    return _resolved(first) == _resolved(second)


@contextmanager
def whole_file(url: Location) -> Iterator[str]:
    """Yield a temporary URL to write; it takes the name ``url`` if the block succeeds."""
    check_file_writable(url)
    if _is_stream(url):
        yield absolute(url)
        return
    target = _resolved(url)
    draft = _beside(target)
    try:
        yield draft
        filesystem, path = locate(target)
        filesystem.mv(locate(draft)[1], path)
    finally:
        remove(draft)


def check_replaceable(url: Location, *, overwrite: bool) -> None:
    """Refuse to replace a store without leave, and anything but a store at all."""
    check_writable(url)
    filesystem, path = locate(url)
    if not filesystem.exists(path) or (filesystem.isdir(path) and not filesystem.ls(path)):
        return
    if not filesystem.exists(f"{path}/zarr.json"):
        raise InputError(f"{redact(url)} exists and is not a Zarr store. Choose another name.")
    if not overwrite:
        raise InputError(
            f"{redact(url)} exists. Choose another name, or replace it with --overwrite "
            "(overwrite=True)."
        )


@contextmanager
def whole_folder(url: Location, *, overwrite: bool) -> Iterator[str]:
    """Yield a URL at which to build a Zarr store. It stands at ``url`` if the block succeeds."""
    check_replaceable(url, overwrite=overwrite)
    target, local = _resolved(url), is_local(url)
    with _sole_writer(target) if local else nullcontext():
        draft, before = _beside(target), _root_of(target)
        try:
            yield draft
            if _root_of(target) != before:
                raise _other_writer(target)
            (_swap if local else _copy_over)(draft, target)
        finally:
            remove(draft)


def _resolved(url: Location) -> str:
    return os.path.realpath(absolute(url)) if is_local(url) else absolute(url)


def _is_stream(url: Location) -> bool:
    """Whether this is a pipe or a device, such as /dev/stdout, which must not be replaced."""
    path = absolute(url)
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_local(url) and (special or path.startswith(("/dev/std", "/dev/fd/")))


@contextmanager
def _sole_writer(target: str) -> Iterator[None]:
    """Hold a local store's lock, and clear away what a killed writer left."""
    from filelock import FileLock, Timeout

    folder, name = os.path.split(target)
    lock = FileLock(f"{folder}/.{name}.lock", timeout=0)
    try:
        lock.acquire()
    except Timeout as error:
        raise _other_writer(target) from error
    except NotImplementedError:  # This file system has no locks, so a draft may be a live one.
        pass
    else:
        for left in names_in(folder):
            if re.fullmatch(rf"\.partial-\w{{8}}-{re.escape(name)}", left):
                remove(f"{folder}/{left}")
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()


def _other_writer(target: str) -> InputError:
    return InputError(f"Another job is writing {redact(target)}. Wait, or choose another name.")


def _root_of(store: str) -> bytes | None:
    try:
        return read_bytes(f"{store}/zarr.json")
    except FileNotFoundError:
        return None


def _swap(draft: str, target: str) -> None:
    # A rename refuses to replace a full folder, so the earlier one steps aside first.
    earlier = _beside(target, "earlier")
    with suppress(FileNotFoundError):
        os.rename(target, earlier)
    try:
        os.rename(draft, target)
    except BaseException:
        with suppress(OSError):
            os.rename(earlier, target)
        raise
    remove(earlier)


def _copy_over(draft: str, target: str) -> None:
    """Object stores cannot rename. The root, which marks a store complete, is copied last."""
    filesystem, source = locate(draft)
    place = locate(target)[1]
    remove(f"{target}/zarr.json")
    remove(target)
    paths = [path for path in filesystem.find(source) if path != f"{source}/zarr.json"]
    filesystem.copy(paths, [place + path.removeprefix(source) for path in paths])
    write_bytes(f"{target}/zarr.json", read_bytes(f"{draft}/zarr.json"))


def _beside(url: str, kind: str = "partial") -> str:
    # The name keeps its ending, by which some libraries choose a format.
    folder, _, name = url.rpartition("/")
    return f"{folder}/.{kind}-{uuid.uuid4().hex[:8]}-{name}"
