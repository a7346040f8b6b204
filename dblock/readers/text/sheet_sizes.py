"""How large a workbook's sheets are, found before calamine is given them.

calamine keeps every cell between a sheet's first and its last, so one stray cell far from the table
can take gigabytes. It has no way to ask first.
"""

import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO
from xml.parsers import expat

from dblock.readers.inputs import File
from dblock.runtime.stops import check_stop

CELL_BYTES = 32  # of any cell in that rectangle
FILLED_BYTES = 130  # more for a cell with a value, which is first listed, and may be a string
PIECE_BYTES = 2**20

_SHORTEST_CELL = 6  # bytes of a number in a binary workbook
# The records that give a sheet's first and last row, and its first and last column.
_XLS_DIMENSIONS = rb"(?s)\x00\x02\x0e\x00(..[\0\1]\0..[\0\1]\0.\0.[\0\1])\0\0"
_XLSB_DIMENSIONS = rb"(?s)\x94\x01\x10(.{16})"


@dataclass
class Extent:
    """A sheet's last row and column that hold a value, from 1."""

    rows: int = 0
    columns: int = 0
    filled: int = 0

    @property
    def nbytes(self) -> int:
        return CELL_BYTES * self.rows * self.columns + FILLED_BYTES * self.filled

    @property
    def corner(self) -> str:
        """As a spreadsheet names it, such as XFD2000."""
        letters, column = "", self.columns
        while column:
            column, letter = divmod(column - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{self.rows}"


def measure_sheets(file: File) -> tuple[list[Extent], int]:
    """Each sheet's extent, and how many bytes of text the workbook holds."""
    if file.compression != "zip":
        with file.open() as stream:
            content = stream.read()
        records = re.findall(_XLS_DIMENSIONS, content)
        bounds = [struct.unpack("<IIHH", record) for record in records]
        # The older format is parsed whole, from a copy of its bytes.
        size = len(content)
        return [_declared(rows, columns, size) for _, rows, _, columns in bounds], 2 * size
    extents, text_bytes = [], 0
    for name, member in file.members().items():
        if re.fullmatch(r"(?i)xl/sharedStrings\.\w+", name):
            text_bytes += _length(member)
        elif re.fullmatch(r"(?i)xl/worksheets/[^/]+\.bin", name):
            if record := re.search(_XLSB_DIMENSIONS, member.start()):
                _, row, _, column = struct.unpack("<4I", record[1])
                extents.append(_declared(row + 1, column + 1, _length(member)))
        elif re.fullmatch(r"(?i)xl/(worksheets/[^/]+|sheet\d*)\.xml|content\.xml", name):
            scan = _OpenDocument(member) if name == "content.xml" else _Excel(member)
            extents += scan.extents
            text_bytes += scan.letters
    return extents, text_bytes


def _declared(rows: int, columns: int, size: int) -> Extent:
    return Extent(rows, columns, min(rows * columns, size // _SHORTEST_CELL))


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    while piece := stream.read(PIECE_BYTES):
        check_stop()
        yield piece


def _length(member: File) -> int:
    with member.open() as stream:
        return sum(map(len, _pieces(stream)))


class _Scan(ABC):
    """One pass over sheets in XML. What they declare of their size is often wrong, or absent."""

    def __init__(self, member: File) -> None:
        self.extents: list[Extent] = []
        self.letters = self.row = self.column = 0
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = lambda tag, fields: self.begin(tag.rpartition(":")[2], fields)
        parser.CharacterDataHandler = self._count
        try:
            with member.open() as stream:
                for piece in _pieces(stream):
                    parser.Parse(piece)
        except (expat.ExpatError, ValueError, IndexError) as error:
            raise member.damaged(error) from error

    @abstractmethod
    def begin(self, tag: str, attributes: dict[str, str]) -> None:
        """Take in the start of an element."""

    def fill(self, cells: int) -> None:
        extent = self.extents[-1]
        extent.rows, extent.columns = max(extent.rows, self.row), max(extent.columns, self.column)
        extent.filled += cells

    def _count(self, text: str) -> None:
        self.letters += len(text)


class _Excel(_Scan):
    def begin(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "c":  # A cell with no address follows the one before it.
            if address := attributes.get("r"):
                letters = address.rstrip("0123456789")
                self.row, self.column = int(address[len(letters) :]), 0
                for letter in letters.upper():
                    self.column = 26 * self.column + ord(letter) - ord("A") + 1
            else:
                self.column += 1
        elif tag in ("v", "is"):
            self.fill(1)
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "sheetData":
            self.extents.append(Extent())


class _OpenDocument(_Scan):
    row_repeats = 1

    def begin(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("table-cell", "covered-table-cell"):
            repeats = int(attributes.get("table:number-columns-repeated", 1))
            self.column += repeats
            if "office:value-type" in attributes:
                self.fill(repeats * self.row_repeats)
        elif tag == "table-row":
            self.row_repeats = int(attributes.get("table:number-rows-repeated", 1))
            self.row, self.column = self.row + self.row_repeats, 0
        elif tag == "table":
            self.extents.append(Extent())
            self.row = 0
