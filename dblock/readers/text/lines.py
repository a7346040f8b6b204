"""A text file as blocks of whole lines, in UTF-8 and ending in line feeds, however it was saved."""

import codecs
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import IO, Self

from dblock.errors import InputError
from dblock.readers.inputs import File
from dblock.runtime.stops import check_stop

BLOCK_BYTES = 2**21  # With its parsed columns, a block stays in the cache.
PACKING = 3  # about how far an edge list compresses
LONGEST_LINE = 2**24  # far past a dense row of 100,000 numbers

_MAY_GO_ON = b"\r" + bytes(range(128, 256))  # A piece must not end within a letter or a line end.
_UTF8_LETTER = re.compile(rb"[\xc2-\xc3][\x80-\xbf]|([\xc4-\xef][\x80-\xbf]{1,2}){3}")
_LINE_END = re.compile(rb"\r?\n|\r(?=[^\n])")


def decoded_start(start: bytes) -> str:
    """The first bytes of a file as text, well enough to tell its format."""
    return start.decode(json.detect_encoding(start), "replace").lstrip("\ufeff")


@dataclass(frozen=True)
class Lines:
    """The lines of a file that begin at a byte from ``start`` up to ``stop``."""

    file: File
    encoding: str
    """UTF-16 or UTF-32, or "utf-8" for any text that writes ASCII as single bytes."""
    start: int = 0
    stop: int | None = None
    keep_quotes_whole: bool = False
    """Whether a quoted cell may hold line breaks, at which no block must end."""

    @classmethod
    def of(cls, file: File) -> Self:
        return cls(file, json.detect_encoding(file.start()).removesuffix("-sig"))

    @property
    def can_seek(self) -> bool:
        """Whether the file can be entered in the middle."""
        return self.encoding == "utf-8" and not (self.file.compression or self.keep_quotes_whole)

    @property
    def size(self) -> int:
        """About how many bytes the lines take."""
        stored = self.file.size if self.stop is None else self.stop - self.start
        return stored * (PACKING if self.file.compression else 1)

    def split(self, size: int) -> list[Self]:
        """Shares of at most ``size`` bytes, where that is possible."""
        if not self.can_seek:
            return [self]
        count = max(math.ceil(self.file.size / size), 1)
        if self.file.size > 4 * BLOCK_BYTES:
            count += count % 2  # so that two threads finish together
        cuts = [self.file.size * number // count for number in range(count + 1)]
        return [replace(self, start=start, stop=stop) for start, stop in pairwise(cuts)]

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        rest = b""
        for raw in self._reads(size or BLOCK_BYTES):
            check_stop()
            rest += raw
            end = max(rest.rfind(b"\n"), rest.rfind(b"\r", 0, -1)) + 1
            if len(rest) - end > LONGEST_LINE:
                raise self._too_long()
            is_open = self.keep_quotes_whole and rest.count(b'"', 0, end) % 2
            if end and not (is_open and len(rest) < LONGEST_LINE):
                block, rest = rest[:end], rest[end:]
                yield self._in_utf8(block)
        if rest := rest.rstrip(b"\x1a"):  # DOS marked the end of a file so.
            yield self._in_utf8(rest + b"\n")

    def text(self) -> str:
        """The whole file, with lines of any length."""
        return "".join(self.pieces())

    def pieces(self) -> Iterator[str]:
        """The whole file, in pieces that may end within a line."""
        rest = b""
        for raw in self._reads(BLOCK_BYTES):
            check_stop()
            end = len((rest := rest + raw).rstrip(_MAY_GO_ON))
            piece, rest = rest[:end], rest[end:]
            yield self._in_utf8(piece).decode().rstrip("\x1a")
        yield self._in_utf8(rest).decode()

    def count_before(self, block: int) -> int:
        """How many lines of the file come before one of these blocks. Only errors ask."""
        earlier = replace(self, start=0, stop=self.start).blocks() if self.start else ()
        groups = earlier, islice(self.blocks(), block)
        return sum(lines.count(b"\n") for group in groups for lines in group)

    def _reads(self, size: int) -> Iterator[bytes]:
        with self.file.open() as stream:
            if self.stop is not None:
                position, end = (self._line_start(stream, at) for at in (self.start, self.stop))
                stream.seek(position)
                for at in range(position, end, size):
                    yield stream.read(min(size, end - at))
                return
            reads = iter(lambda: stream.read(size), b"")
            if self.encoding == "utf-8":
                yield from reads
                return
            try:
                yield from map(str.encode, codecs.iterdecode(reads, self.encoding))
            except UnicodeError as error:
                raise self.file.damaged(f"it is not all {self.encoding.upper()}") from error

    def _line_start(self, stream: IO[bytes], offset: int) -> int:
        """The first offset from this one on at which a line starts."""
        for reach in (2**12, 2**18, LONGEST_LINE) if offset else ():
            stream.seek(offset - 1)
            if end := _LINE_END.search(ahead := stream.read(reach)):
                return offset - 1 + end.end()
            if len(ahead) < reach:
                return self.file.size
        if offset:
            raise self._too_long()
        return 0

    def _in_utf8(self, block: bytes) -> bytes:
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if block.isascii():
            return block
        import ftfy

        text, encoding = ftfy.guess_bytes(block := block.replace(codecs.BOM_UTF8, b""))
        if "1252" in encoding and _UTF8_LETTER.search(block):  # One name would become two.
            raise InputError(
                f"{self.file.name} is partly UTF-8 and partly in another encoding. Save all of it "
                "as UTF-8."
            )
        return text.encode(errors="replace")

    def _too_long(self) -> InputError:
        return InputError(
            f"{self.file.name} has a line longer than the limit of {LONGEST_LINE >> 20} MiB. "
            "Check that it is a graph, with a line for each edge or row."
        )
