"""FSL's ``fdt_matrix*.dot``: ``row column count`` from 1, and the shape on the last line."""

from collections import deque
from dataclasses import replace

from dblock.readers.coordinates import CoordinateParser
from dblock.readers.inputs import File
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.dialect import SPACES, Dialect
from dblock.readers.text.lines import Lines
from dblock.readers.text.table import Table

_TAIL_BYTES = 2**16


def read_fsl(file: File, options: Options) -> Source:
    options.allow("an FSL matrix")
    lines = Lines.of(file)
    last = last_line(lines)
    if (shape := declared_shape(last)) is None:
        raise file.damaged(f"it ends {last[:80]!r}, and FSL ends with the rows, the columns and 0")
    # The last line is an entry of weight 0, which is no edge.
    table = Table(lines, Dialect(SPACES, 3, numeric_ids=True), len(last) + 1)
    return Source.of_matrix(table.shares(CoordinateParser(shape)), shape, 1)


def last_line(lines: Lines) -> str:
    if len(lines.split(_TAIL_BYTES // 2 + lines.file.size // 2)) > 1:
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
