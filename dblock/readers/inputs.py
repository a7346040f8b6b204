"""The files that a location names, and their bytes, however they are compressed."""

import errno
import lzma
import os
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import IO, Any

import pyarrow as pa

from dblock.errors import InputError
from dblock.runtime.job import current_job
from dblock.storage import files

START_BYTES = 4096
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
    "zip": rb"PK\x03\x04",
}
WEB_SECONDS = 60
_BROKEN = (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)


@dataclass(frozen=True)
class File:
    """A file that any worker can open."""

    url: str
    name: str
    """What messages call it."""
    size: int
    compression: str | None = None
    member: str | None = None
    """The one that is meant, in a zip archive."""

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Its bytes, decompressed. It can seek unless it is compressed."""
        filesystem, path = files.locate(self.url)
        with ExitStack() as stack:
            stream = stack.enter_context(filesystem.open(path, "rb"))
            try:
                yield (
                    stack.enter_context(self._decompressed(stream)) if self.compression else stream
                )
            except _BROKEN as error:
                is_systems = getattr(error, "errno", None) not in (None, errno.EINVAL)
                if self.compression is None or is_systems:
                    raise
                raise self.damaged(error) from error

    def start(self) -> bytes:
        with self.open() as stream:
            return stream.read(START_BYTES)

    def unpacked(self) -> "File":
        """The file where it can seek: a copy in scratch, if it is compressed."""
        if self.compression is None:
            return self
        with self.open() as stream:
            return _copied(stream, self.name)

    def members(self) -> dict[str, "File"]:
        """The files in a zip archive."""
        with replace(self, compression=None).open() as stream:
            try:
                names = zipfile.ZipFile(stream).namelist()
            except zipfile.BadZipFile as error:
                raise self.damaged(error) from error
        return {name: replace(self, member=name) for name in names if _is_part(name)}

    def only_member(self) -> "File":
        members = self.members()
        if any(name.startswith("xl/") or name == "content.xml" for name in members):
            raise InputError(f"{self.name} is a workbook. Save its sheet as CSV, and name that.")
        if len(members) != 1:
            raise InputError(
                f"{self.name} holds {len(members)} files ({', '.join(list(members)[:5])}). Unpack "
                f"it, or name one as zip://NAME::{self.name}."
            )
        return next(iter(members.values()))

    def damaged(self, cause: object) -> InputError:
        return InputError(f"{self.name} is cut off or damaged ({cause}). Copy or write it again.")

    def _decompressed(self, stream: Any) -> Any:
        if self.compression == "zip":
            try:
                return zipfile.ZipFile(stream).open(self.member or "")
            except RuntimeError as error:  # a password, or a method that zipfile lacks
                raise InputError(f"Cannot open {self.name}: {error}. Unpack it first.") from error
        if self.compression == "xz":
            return lzma.open(stream)
        return pa.CompressedInputStream(pa.PythonFile(stream, "r"), self.compression)


def find_files(location: files.Location) -> list[File]:
    """One file, or the parts in a folder or under a pattern, in order of name."""
    given, shown = os.fspath(location), files.redact(location)
    if given == "-":
        return [_recognised(_copied(sys.stdin.buffer, "standard input"))]
    if is_on_web(given):
        return [_recognised(_downloaded(given))]
    if os.path.exists(given) and not (os.path.isfile(given) or os.path.isdir(given)):
        with open(given, "rb") as pipe:
            return [_recognised(_copied(pipe, shown))]
    filesystem, path = files.locate(given)
    if filesystem.isfile(path):
        found = [File(files.absolute(given), shown, filesystem.size(path))]
    else:
        found = _parts(given, filesystem, path)
    if given.startswith("memory://"):  # No other process can see it.
        found = [_fetched(file) for file in found]
    return [_recognised(file) for file in found]


def is_on_web(location: files.Location) -> bool:
    """Whether this is one file to download. A store or a login on the web is left to fsspec."""
    return bool(re.match(r"https?://[^/@]+/(?![^?]*\.zarr/?(\?|$))", os.fspath(location)))


def _downloaded(url: str) -> File:
    from http.client import HTTPException
    from urllib.request import urlopen

    shown = files.redact(url)
    try:
        with urlopen(url, timeout=WEB_SECONDS) as response:
            file, missing = _copied(response, shown), response.length
    except (OSError, HTTPException) as error:
        raise InputError(f"Cannot download {shown}: {error}. Check the address.") from error
    if missing:
        raise file.damaged(f"the last {missing:,} bytes never came")
    return file


def _parts(given: str, filesystem: Any, path: str) -> list[File]:
    shown = files.redact(given)
    if filesystem.isdir(path):
        root, listed = path, filesystem.find(path)
    elif wildcard := re.search(r"[^/]*[*?[]", path):
        root = path[: wildcard.start()]
        listed = [part for part in filesystem.glob(path) if not filesystem.isdir(part)]
    else:
        raise InputError(f"There is no file or folder at {shown}. Check the path.")
    found = []
    for part in sorted(part for part in listed if _is_part(part.removeprefix(root))):
        # A chained URL, such as zip://*.csv::parts.zip, keeps its later links.
        links = "".join(given.partition("::")[1:])
        url = part if files.is_local(given) else filesystem.unstrip_protocol(part) + links
        found.append(File(url, files.redact(url), filesystem.size(part)))
    if not found:
        raise InputError(f"There are no files in or matching {shown}. Check the path.")
    return found


def _is_part(name: str) -> bool:
    """Spark, Hadoop and macOS put _SUCCESS, .crc and __MACOSX beside the data."""
    return not re.search(r"(^|/)[._]|/$", name)


def _recognised(file: File) -> File:
    start = file.start()
    kinds = (kind for kind, magic in _COMPRESSIONS.items() if re.match(magic, start))
    return replace(file, compression=next(kinds, None))


def _fetched(file: File) -> File:
    with file.open() as stream:
        return _copied(stream, file.name)


def _copied(stream: IO[bytes], name: str) -> File:
    url = current_job().scratch.new("input")
    filesystem, path = files.locate(url)
    with filesystem.open(path, "wb") as copy:
        shutil.copyfileobj(stream, copy, 2**22)
    return File(url, name, filesystem.size(path))
