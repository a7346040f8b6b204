"""Text whose rows differ in length, as lists of neighbours do."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import text_array, to_arrow, to_numpy
from dblock.readers.inputs import START_BYTES, File
from dblock.readers.text.dialect import MARKERS, SPACES, ZERO_BYTE, Dialect, split_line
from dblock.readers.text.headers import Row
from dblock.readers.text.lines import Lines
from dblock.readers.text.numbers import BadCell
from dblock.readers.text.sniffing import head_of
from dblock.readers.text.table import Table, lengths

CELL_BYTES = 6  # Each cell is an edge, so shares are cut as if it were a line of about this size.


def sample_rows(text: str, separator: str) -> list[Row]:
    """The cells of a file's first text, less its comments and a last line that may be cut."""
    lines = text.split("\n")[: -1 if len(text) > START_BYTES // 4 else None]
    rows = [re.split(separator, line.strip()) for line in lines if line.strip()[:1] not in MARKERS]
    return [cells for row in rows if (cells := list(filter(None, row)))]


def ragged_table(
    file: File,
    delimiter_of: Callable[[list[str]], str] = lambda _: SPACES,
    is_header: Callable[[Row], bool] = lambda _: False,
) -> Table:
    lines = Lines.of(file)
    head = [line.decode().strip() for line in head_of(lines)[0]]
    plain = [number for number, line in enumerate(head) if line[:1] not in MARKERS]
    delimiter = delimiter_of([head[number] for number in plain])
    top = plain[0] if plain else len(head)
    skip = top + (bool(plain) and is_header(split_line(head[top], delimiter)))
    rows = [split_line(head[number], delimiter) for number in plain]
    return Table(lines, Dialect(delimiter, 0), CELL_BYTES, None, skip, rows, comments=head[:skip])


def lines_of(block: bytes, comment: str) -> pa.Array:
    """A block's trimmed lines, less those that match a pattern."""
    lines = pc.utf8_trim_whitespace(pc.split_pattern(text_array([block]), "\n").flatten()[:-1])
    return lines.filter(pc.invert(pc.match_substring_regex(lines, comment)))


def ragged_cells(
    dialect: Dialect, block: bytes, comment: str = r"^([#%]|[,;\s]*$)"
) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """The cells that are not empty, each with its row in the block and its place in the row."""
    if b"\0" in block:
        raise BadCell(ZERO_BYTE)
    lines = lines_of(re.sub(rb"[ \t]#[ \t].*", b"", block) if b"#" in block else block, comment)
    if dialect.delimiter == SPACES:
        split = pc.utf8_split_whitespace(lines)
    else:
        split = pc.split_pattern(lines, dialect.delimiter)
    cells = pc.utf8_trim_whitespace(split.flatten())
    if b'"' in block:
        cells = pc.replace_substring_regex(cells, '^"(.*)"$', r"\1")
        if pc.any(pc.starts_with(cells, '"')).as_py():
            raise BadCell("a quoted id holds the delimiter. Divide the cells by tabs")
    filled = lengths(cells) > 0
    rows = to_numpy(pc.list_parent_indices(split))[filled]
    return cells.filter(to_arrow(filled)), rows, np.arange(len(rows)) - np.searchsorted(rows, rows)
