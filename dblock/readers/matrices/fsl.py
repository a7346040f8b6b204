"""FSL's ``fdt_matrix*.dot``: ``row column count`` from 1, and the shape on the last line."""

import re
from collections import deque
from dataclasses import replace

from dblock.readers.inputs import File
from dblock.readers.matrices.coordinates import CoordinateParser
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.dialect import SPACES, Dialect
from dblock.readers.text.lines import Lines
from dblock.readers.text.table import Table

_TAIL_BYTES = 2**16


def read_fsl(file: File, options: Options) -> Source:
    lines = Lines.of(file)
    last = last_line(lines)
    if (shape := declared_shape(last)) is None:
        raise file.damaged(f"it ends {last[:80]!r}, and FSL ends with the rows, the columns and 0")
    # The last line is an entry of weight 0, which is no edge.
    table = Table(lines, Dialect(SPACES, 3, numeric_ids=True), len(last) + 1)
    return Source.of_matrix(table.shares(CoordinateParser(shape)), shape, 1)


def is_fsl(table: Table, options: Options) -> bool:
    """Whether three columns of numbers under another name end as FSL's do, in their shape and 0."""
    if table.dialect.delimiter != SPACES or table.dialect.width != 3 or table.names:
        return False
    if (
        options.format
        or options.names_columns
        or not all(c.isdecimal() for row in table.rows for c in row[:2])
    ):
        return False
    # FSL puts two spaces between its numbers. Only that is worth a pass through a packed file.
    is_spaced = re.match(rb"\d+  \d+  \d", table.lines.file.start()) is not None
    if table.lines.file.compression and not is_spaced:
        return False
    shape = declared_shape(last_line(table.lines))
    if shape is None or not (is_spaced or shape[0] == shape[1]):
        return False
    entries = table.rows[:-1] if table.complete else table.rows
    return all(
        len(row) == 3
        and 0 < float(row[0]) <= shape[0]
        and 0 < float(row[1]) <= shape[1]
        and row[2] != "0"
        for row in entries
    )


def last_line(lines: Lines) -> str:
    if lines.can_seek:
        lines = replace(lines, start=max(lines.file.size - _TAIL_BYTES, 0), stop=lines.file.size)
    filled = deque(filter(bytes.strip, lines.blocks()), maxlen=1)
    return filled[0].strip().rpartition(b"\n")[2].decode() if filled else ""


def declared_shape(line: str) -> tuple[int, int] | None:
    try:
        rows, columns, zero = map(float, line.split())
    except ValueError:
        return None
    is_shape = rows.is_integer() and columns.is_integer() and zero == 0
    return (int(rows), int(columns)) if is_shape else None
