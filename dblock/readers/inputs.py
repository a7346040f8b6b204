"""The files that a location names, and their bytes, however they are compressed."""

import codecs
import csv
import errno
import lzma
import os
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import pyarrow as pa

from dblock.errors import DblockError, InputError
from dblock.readers import lake_tables
from dblock.runtime.job import current_job
from dblock.storage import files, places, streams, web

START_BYTES = 4096
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
    "zip": rb"PK\x03\x04",
}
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
    partition: lake_tables.Partition = ()
    """The columns and values that the folders above a part name, as ``source=a/`` does."""

    @property
    def is_archive(self) -> bool:
        """Whether it is a whole zip archive, and not a member of one."""
        return self.compression == "zip" and self.member is None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Its bytes, decompressed. It can seek unless it is compressed."""
        with ExitStack() as stack:
            stream = stack.enter_context(streams.open_to_read(self.url, self.size))
            try:
                yield (
                    stack.enter_context(self._decompressed(stream)) if self.compression else stream
                )
            except _BROKEN as error:
                if self.compression is None or _is_systems(error):
                    raise
                raise self.damaged(error) from error

    def start(self) -> bytes:
        with self.open() as stream:
            return stream.read(START_BYTES)

    def has_ending(self, pattern: str) -> bool:
        name = (self.member or self.name).lower()
        return bool(re.search(rf"\.({pattern})(\.(gz|bz2|xz|zst|lz4|txt))?$", name))

    def unpacked(self) -> "File":
        """The file where it can seek: a copy in scratch, if it is compressed."""
        if self.compression is None:
            return self
        with self.open() as stream:
            return replace(_copied(stream, self.name), partition=self.partition)

    def for_workers(self) -> "File":
        """`unpacked`, where every worker sees it."""
        current_job().require_visible((file := self.unpacked()).url, "file")
        return file

    def members(self) -> dict[str, "File"]:
        """The files in a zip archive."""
        with replace(self, compression=None).open() as stream:
            try:
                names = zipfile.ZipFile(stream).namelist()
            except zipfile.BadZipFile as error:
                raise self.damaged(error) from error
        return {name: replace(self, member=name) for name in names if places.is_part(name)}

    def only_member(self) -> "File":
        members = self.members()
        if len(members) != 1:
            raise InputError(
                f"{self.name} holds {len(members)} files ({', '.join(list(members)[:5])}). Unpack "
                f"it, or name one as zip://NAME::{self.name}."
            )
        return _archive_within(next(iter(members.values())))

    def damaged(self, cause: object) -> DblockError:
        """The error for a file that its reader could not make out, unless the disk is at fault."""
        if _is_systems(cause):
            return DblockError(f"Cannot read {self.name}: {cause}. Check its disk, and try again.")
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
    if web.is_url(given):
        return [_recognised(_downloaded(given))]
    if os.path.exists(given) and not (os.path.isfile(given) or os.path.isdir(given)):
        with open(given, "rb") as pipe:
            return [_recognised(_copied(pipe, shown))]
    archive = files.container(given)
    if web.is_url(archive):  # Its server may not send ranges.
        copy = _downloaded(archive)
        parts = _parts(given.replace(archive, copy.url), shown)
        parts = [replace(file, name=file.name.replace(copy.url, copy.name)) for file in parts]
    else:
        parts = _parts(given, shown)
    # No other process sees this one's memory, and a packed member cannot be entered in the middle.
    if given.startswith("memory://") or archive != given:
        parts = [_fetched(file) for file in parts]
    return [_recognised(file) for file in parts]


def written_as_csv(rows: Iterable[list[str]], name: str) -> File:
    """Rows of cells, as a file in scratch for the readers of text."""

    def write(copy: IO[bytes]) -> None:
        csv.writer(codecs.getwriter("utf-8")(copy), lineterminator="\n").writerows(rows)

    return in_scratch(write, name)


def _is_systems(error: object) -> bool:
    return getattr(error, "errno", None) not in (None, errno.EINVAL)


def _downloaded(url: str) -> File:
    return files.with_retries(lambda: in_scratch(partial(web.download, url), files.redact(url)))


def _parts(given: str, shown: str) -> list[File]:
    filesystem, path = files.locate(given)
    root, listed = places.listing(given)
    if path in listed:
        return [File(files.absolute(given), shown, listed[path]["size"])]
    if not listed:
        is_absent = root == path and not files.details(given)
        lack = "is no file or folder at" if is_absent else "are no files in or matching"
        raise InputError(f"There {lack} {shown}. Check the path.")
    is_local = files.is_local(given)

    def url_of(part: str) -> str:
        # A chained URL, such as zip://*.csv::parts.zip, keeps its later links.
        links = "".join(given.partition("::")[1:])
        return part if is_local else filesystem.unstrip_protocol(part) + links

    partitions = lake_tables.current_parts(root, listed, url_of, is_whole=root == path)
    return [
        File(url := url_of(part), files.redact(url), listed[part]["size"], partition=partition)
        for part, partition in partitions.items()
    ]


def _recognised(file: File) -> File:
    start = file.start()
    kinds = (kind for kind, magic in _COMPRESSIONS.items() if re.match(magic, start))
    file = replace(file, compression=next(kinds, None))
    return file if file.compression in (None, "zip") else _archive_within(file)


def _archive_within(file: File) -> File:
    """A workbook or a NumPy archive is a zip archive itself, and may have been compressed again."""
    is_archive = re.match(_COMPRESSIONS["zip"], file.start())
    return replace(file.unpacked(), compression="zip") if is_archive else file


def _fetched(file: File) -> File:
    with file.open() as stream:
        return replace(_copied(stream, file.name), partition=file.partition)


def _copied(stream: IO[bytes], name: str) -> File:
    return in_scratch(lambda copy: shutil.copyfileobj(stream, copy, web.PIECE_BYTES), name)


def in_scratch(write: Callable[[IO[bytes]], None], name: str) -> File:
    """What ``write`` writes, as a file that messages call ``name``."""
    with files.writing(url := current_job().scratch.new("input")) as copy:
        write(copy)
        return File(url, name, copy.tell())
