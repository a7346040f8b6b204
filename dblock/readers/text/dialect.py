"""How a block of lines divides into cells."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from dblock.graph.arrow import text_array, whole
from dblock.readers.text.numbers import BadCell

SPACES = " "  # as a delimiter: any run of spaces and tabs
MARKERS = "#%"
ZERO_BYTE = "it holds a zero byte, so the file is damaged. Copy or write it again"
_SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    width: int
    header: bytes | None = None
    """The header's line, which comes again in files that were joined end to end."""
    marked_ids: str = ""
    """The `MARKERS` with which ids begin in this file, as hashtags do."""
    numeric_ids: bool = False

    def cells(self, block: bytes, columns: Sequence[int]) -> list[pa.Array]:
        """Some columns of a block, as trimmed text, less the comments and the empty rows."""
        block = self._cleaned(block)
        table, ragged = self._parse(block, columns)
        if ragged:
            table, _ = self._parse(self._mended(block, ragged), columns)
        cells = [whole(column) for column in table.columns]
        spaces = (space.encode() for space in " \t" if space != self.delimiter)
        if not block.isascii() or b'"' in block or any(space in block for space in spaces):
            return [pc.utf8_trim_whitespace(column) for column in cells]
        return cells

    def is_comment(self, line: str) -> bool:
        """Whether a line is a comment. Raises `BadCell` if it could as well be a row."""
        line = line.lstrip()
        if not line or line[0] not in MARKERS:
            return False
        if line.startswith(_SPREADSHEET_ERRORS):
            raise BadCell("it begins with a spreadsheet's error. Correct it, or drop the row")
        if not looks_like_row(line, self.delimiter, self.width):
            return True
        if line[0] in self.marked_ids:
            return False
        if self.numeric_ids:
            return True
        raise BadCell(
            f"it could be a comment, or a row whose id begins with {line[0]}. Put a space after "
            f"the {line[0]} of a comment, or quotes around the id"
        )

    def _cleaned(self, block: bytes) -> bytes:
        if b"\0" in block:
            raise BadCell(ZERO_BYTE)
        if self.header:
            block = _without_line(block, self.header)
        if any(marker.encode() in block for marker in MARKERS):
            block = re.sub(rb"\n[ \t]*[#%][^\n]*", self._unless_comment, b"\n" + block)
            if self.delimiter == SPACES and b'"' not in block:
                block = re.sub(rb"[ \t]#[ \t][^\n]*", b"", block)
        if self.delimiter == SPACES:
            block = _single_spaced(block)
        if b'"' in block:
            block = self._well_quoted(block)
        return block

    def _unless_comment(self, line: re.Match[bytes]) -> bytes:
        return b"\n" if self.is_comment(line[0].decode()) else line[0]

    def _well_quoted(self, block: bytes) -> bytes:
        """Arrow would let a stray quote swallow the rows up to the next one."""
        delimiter = f"\\x{ord(self.delimiter):02x}"
        if self.delimiter != SPACES and b' "' in block:
            block = re.sub(
                rf'([\n{delimiter}]) +"(?![\n{delimiter}])'.encode(), rb'\1"', b"\n" + block
            )
        padding = "" if self.delimiter == SPACES else " *"
        cell = rf'("([^"]|"")*"{padding}|[^"\n{delimiter}][^\n{delimiter}]*|)'
        if not pc.match_substring_regex(text_array([block]), rf"\A({cell}[\n{delimiter}])*\z")[
            0
        ].as_py():
            raise BadCell(
                "a quoted cell does not close where it ends. Put the whole cell in quotes, and "
                "double any quote within it"
            )
        return block

    def _mended(self, block: bytes, ragged: list[str]) -> bytes:
        """Spreadsheets drop and add empty cells at the ends of rows. Each row keeps its place."""
        block, pieces, done = b"\n" + block, [], 0
        for row in ragged:
            start = block.index(f"\n{row}\n".encode(), done) + 1
            cells = [*split_line(row, self.delimiter), *[""] * self.width][: self.width]
            quoted = ('"{}"'.format(cell.replace('"', '""')) for cell in cells)
            pieces += [block[done:start], self.delimiter.join(quoted).encode()]
            done = start + len(row.encode())
        return b"".join([*pieces, block[done:]])

    def _parse(self, block: bytes, columns: Sequence[int]) -> tuple[pa.Table, list[str]]:
        """The rows that have as many cells as they should, and the text of those that could."""
        ragged: list[str] = []

        def set_aside(row: Any) -> str:
            cells = split_line(row.text, self.delimiter)
            if any(cells[self.width :]):
                return "error"
            if any(cells):
                ragged.append(row.text)
            return "skip"

        names = [str(number) for number in range(self.width)]
        wanted = [names[column] for column in columns]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block or b"\n"),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(block) + 2, column_names=names
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter,
                    newlines_in_values=b'"' in block,
                    invalid_row_handler=set_aside,
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    include_columns=wanted,
                ),
            )
        except pa.ArrowInvalid as error:
            raise BadCell(
                f"it has more than the {self.width} cells that were expected. If it has a weight "
                "that other rows lack, give each row one. Put quotes around a cell that holds the "
                "delimiter. For rows of neighbours, say --format adjacency or --format sif"
            ) from error
        return table, ragged


def split_line(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one row."""
    if '"' not in line:
        cells = re.findall(r"[^ \t\n]+", line) if delimiter == SPACES else line.split(delimiter)
        return [cell.strip() for cell in cells]
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell past the module's limit
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def looks_like_row(line: str, delimiter: str, width: int) -> bool:
    """Whether a line that begins with a marker has the shape of a row."""
    return bool(re.match(r"[#%][^\s#%]", line)) and len(split_line(line, delimiter)) == width


def _without_line(block: bytes, line: bytes) -> bytes:
    if line not in block:
        return block
    return re.sub(b"\n" + re.escape(line) + b"(?=\n)", b"\n", b"\n" + block)


def _single_spaced(block: bytes) -> bytes:
    """Lines with one space between their cells, and none at their ends."""
    letters = np.frombuffer(block, np.uint8)
    quotes = b'"' in block
    for side in "before", "after":
        blank = (letters == ord(" ")) | (letters == ord("\t"))
        if quotes:
            blank &= ~np.logical_xor.accumulate(letters == ord('"'))
        if side == "before":
            if b"\t" in block:
                letters = np.where(blank, np.uint8(ord(" ")), letters)
            blank[1:] &= blank[:-1] | (letters[:-1] == ord("\n"))
        else:
            blank[:-1] &= letters[1:] == ord("\n")
        if blank.any():
            letters = letters[~blank]
    return letters.tobytes()
