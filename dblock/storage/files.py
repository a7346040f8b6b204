"""Paths and URLs: where they lead, and reading and writing there."""

import errno
import logging
import os
import re
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

import fsspec
import tenacity
from fsspec.implementations.local import LocalFileSystem

from dblock.errors import DblockError, InputError
from dblock.storage import network, s3, web
from dblock.storage.urls import redact, redact_text

Location = str | os.PathLike[str]
T = TypeVar("T")

_PASSING_ON_DISKS = (errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY)


def locate(url: Location) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system of a path or URL, and the path within it."""
    url, options = os.fspath(url), dict[str, Any]()
    # Other processes write where this one reads, so a remembered listing would be wrong. SSH's
    # client remembers none, and refuses the option.
    if "://" in url and not url.startswith(("sftp://", "ssh://")):
        options["use_listings_cache"] = False
    if on_s3 := url.startswith(s3.PROTOCOLS):
        s3.check_url(url, redact(url))
        options["max_concurrency"] = 1  # or else every read first asks for the file's size
    try:
        filesystem, path = fsspec.core.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        cause = redact_text(str(error))
        if on_s3 and isinstance(error, ImportError):
            cause = "s3fs is not installed. Install dblock with its s3 extra, or pip install s3fs."
        raise InputError(f"Cannot reach {redact(url)}: {cause}") from None
    if on_s3:
        with_retries(lambda: s3.check_bucket(filesystem, path, redact(url)))
    return filesystem, path


def container(location: Location) -> str:
    """The archive of a chained URL such as ``zip://a.csv::all.zip``, and any other as it is."""
    given = os.fspath(location)
    return given.rpartition("::")[2] if re.match(r"\w+(://.*)?::", given) else given


def is_local(url: Location) -> bool:
    if web.is_url(url) or container(url) != os.fspath(url):
        return False
    return isinstance(locate(url)[0], LocalFileSystem)


def absolute(url: Location) -> str:
    """A name that means the same to a worker with another working folder, with / on any system."""
    return locate(url)[1] if is_local(url) else os.fspath(url).rstrip("/")


def beside(url: str, kind: str = "partial") -> str:
    """A hidden name in the same folder. It keeps the suffix, by which libraries choose a format."""
    folder, _, name = url.rpartition("/")
    return f"{folder}/.{kind}-{uuid.uuid4().hex[:8]}-{name}"


def final_name(url: str) -> str:
    """The name that the user gave, for a draft or a file within one."""
    return re.sub(r"/\.partial-\w{8}-", "/", redact(url))


@contextmanager
def writing(url: str) -> Iterator[IO[bytes]]:
    """Open a file that nobody reads until the writer has returned."""
    filesystem, path = locate(url)
    if isinstance(filesystem, LocalFileSystem):
        os.makedirs(os.path.dirname(path), exist_ok=True)
    with naming(url), filesystem.open(path, "wb") as file:
        yield file


def write_bytes(url: str, *pieces: bytes | memoryview) -> None:
    def write() -> None:
        with writing(url) as file:
            for piece in pieces:
                file.write(piece)

    with_retries(write)


def read_bytes(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    if stop is not None and stop == (start or 0):  # S3 answers an empty range with the whole file.
        return b""
    if web.is_url(url):  # A plain web server sends no ranges.
        return with_retries(lambda: web.read(url))[start:stop]
    filesystem, path = locate(url)
    return with_retries(lambda: filesystem.cat_file(path, start=start, end=stop))


def read_into(url: str, out: memoryview) -> int:
    """Fill a buffer from the start of a file, without a copy, and count the bytes."""
    filesystem, path = locate(url)

    def read() -> int:
        with filesystem.open(path, "rb") as file:
            return file.readinto(out)

    return with_retries(read)


def details(url: Location) -> dict[str, Any]:
    """The ``type``, ``size`` and so on of what is there, or nothing if nothing is.

    fsspec's ``exists``, ``isfile`` and ``isdir`` say no when the network fails. A web server
    tells nothing.
    """
    if web.is_url(url):
        return {}
    filesystem, path = locate(url)

    def ask() -> dict[str, Any]:
        try:
            return filesystem.info(path)
        except OSError as error:
            # Windows allows no * in a name.
            is_pattern = error.errno == errno.EINVAL and os.name == "nt"
            if is_pattern or isinstance(error, FileNotFoundError | NotADirectoryError):
                return {}
            raise

    return with_retries(ask)


def with_retries(request: Callable[[], T]) -> T:
    """Try again after the passing errors of networked disks and servers."""
    try:  # An error that went through tenacity would keep every caller's arrays until a collection.
        return request()
    except Exception as error:
        if not _may_pass(error):
            raise
    time.sleep(network.FIRST_PAUSE)
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception(_may_pass),
        stop=tenacity.stop_after_attempt(network.RETRIES),
        wait=tenacity.wait_exponential(2 * network.FIRST_PAUSE),
        reraise=True,
    )
    try:
        return retrying(request)
    except Exception as error:
        if network.is_passing(error):  # A traceback would show the cause, which may quote a URL.
            raise network.Outage.of(redact_text(str(error) or repr(error))) from None
        raise


def _may_pass(error: BaseException) -> bool:
    return network.is_passing(error) or getattr(error, "errno", None) in _PASSING_ON_DISKS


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
    if url.startswith(s3.PROTOCOLS):
        with_retries(lambda: s3.delete(filesystem, filesystem.find(path)))
        return
    with suppress(FileNotFoundError, NotADirectoryError):
        with_retries(lambda: filesystem.rm(path, recursive=True))


def clear_away(url: str) -> None:
    """`remove` what is temporary. A failure is told, and must not hide the job's own outcome."""
    try:
        remove(url)
    except (OSError, DblockError) as error:
        logging.getLogger("dblock").warning(
            f"Could not remove {redact(url)}, which is of no more use: {redact_text(str(error))}"
        )


def discard(url: str) -> None:
    """`clear_away`, for a finalizer, which may run even in the thread that the removal needs."""
    if "://" not in url or threading.current_thread() is threading.main_thread():
        clear_away(url)
    else:
        threading.Thread(target=clear_away, args=(url,), daemon=False).start()


def check_literal(url: str) -> None:
    """Refuse a URL at which files cannot be written and deleted by name.

    An object store's client would expand a wildcard, and delete others' files.
    """
    if web.is_url(url) or container(url) != url:
        raise InputError(
            f"Cannot write {redact(url)}: web servers and archives are only read. Choose a folder "
            "or an object store."
        )
    if not is_local(url) and re.search(r"[*?[]", url):
        raise InputError(f"Cannot write {redact(url)}: choose a name without *, ? or [.")


def resolved(url: Location) -> str:
    """`absolute`, with links followed."""
    return os.path.realpath(absolute(url)).replace(os.sep, "/") if is_local(url) else absolute(url)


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
