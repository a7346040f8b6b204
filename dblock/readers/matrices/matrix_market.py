"""Matrix Market files. Nodes keep the file's numbers, from 1."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dblock.errors import InputError
from dblock.graph.build.entries import Entries, Part
from dblock.readers.inputs import File
from dblock.readers.matrices.coordinates import CoordinateParser
from dblock.readers.options import Options
from dblock.readers.source import Source, check_size
from dblock.readers.text.dialect import SPACES, Dialect
from dblock.readers.text.lines import Lines
from dblock.readers.text.numbers import finite, to_floats
from dblock.readers.text.sniffing import head_of
from dblock.readers.text.table import Share, Table, bad_line, count_rows

_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_SYMMETRIES = ("general", "symmetric", "skew-symmetric")


def read_matrix_market(file: File, options: Options) -> Source:
    lines = Lines.of(file)
    parts, shape, entries, symmetry = matrix_market_parts(lines)
    source = Source.of_matrix(parts, shape, 1, expected_entries=entries)
    if symmetry == "skew-symmetric":
        return source.changed(_with_negated_reverse)
    return replace(source, mirror=symmetry == "symmetric")


def matrix_market_parts(lines: Lines) -> tuple[list[Part], tuple[int, int], int, str]:
    """The stored entries, the shape, the number of entries, and the symmetry."""
    file = lines.file
    head = [line.decode().strip() for line in head_of(lines)[0]]
    is_dense, is_pattern, symmetry = _banner(file, next(filter(None, head)))
    top = next((n for n, line in enumerate(head) if line[:1] not in "%"), len(head) - 1)
    sizes = head[top].split()
    if len(sizes) != 3 - is_dense or not all(size.isdecimal() and len(size) < 20 for size in sizes):
        raise bad_line(file.name, top + 1, head[top], "the matrix's size was expected here")
    shape = int(sizes[0]), int(sizes[1])
    check_size(shape)
    if symmetry != "general" and shape[0] != shape[1]:
        raise bad_line(file.name, top + 1, head[top], f"a {symmetry} matrix must be square")
    dialect = Dialect(SPACES, 1 if is_dense else 3 - is_pattern, numeric_ids=True)
    table = Table(lines, dialect, len(head[-1]) + 1, skip=top + 1, comments=head[: top + 1])
    counts = count_rows(table)
    promised = int(_column_starts(shape, symmetry)[-1] if is_dense else sizes[2])
    if sum(counts) != promised:
        raise file.damaged(f"it promises {promised:,} entries, and has {sum(counts):,}")
    parts: list[Part] = list(table.shares(CoordinateParser(shape)))
    if is_dense:
        placed = zip(table.shares(_values), np.cumsum([0, *counts]).tolist(), strict=False)
        parts = [partial(_dense_entries, shape, symmetry, *pair) for pair in placed]
    return parts, shape, promised, symmetry


def _banner(file: File, line: str) -> tuple[bool, bool, str]:
    _, kind, layout, field, symmetry = [*line.lower().split(), *[""] * 5][:5]
    known = kind == "matrix" and layout in ("coordinate", "array")
    if not (known and field in _FIELDS and symmetry in _SYMMETRIES):
        raise InputError(
            f"{file.name} begins {line[:80]!r}. A graph is a coordinate or array matrix that is "
            "real, integer or pattern, and general, symmetric or skew-symmetric."
        )
    return layout == "array", field == "pattern", symmetry


def _column_starts(shape: tuple[int, int], symmetry: str) -> np.ndarray:
    """An array is written by columns; a symmetric one from the diagonal down."""
    lengths = np.full(shape[1], shape[0])
    if symmetry != "general":
        lengths -= np.arange(shape[1]) + (symmetry == "skew-symmetric")
    return np.concatenate([[0], np.cumsum(lengths)])


def _values(dialect: Dialect, block: bytes) -> np.ndarray:
    return finite(to_floats(dialect.cells(block, [0])[0], ".", "the value"))


def _dense_entries(
    shape: tuple[int, int], symmetry: str, share: Share[np.ndarray], start: int
) -> Iterator[Entries]:
    starts = _column_starts(shape, symmetry)
    for values in share():
        filled = np.flatnonzero(values)
        columns = np.searchsorted(starts, start + filled, side="right") - 1
        yield Entries(shape[0] - (starts[columns + 1] - start - filled), columns, values[filled])
        start += len(values)


def _with_negated_reverse(entries: Entries) -> Entries:
    weights = np.ones(len(entries.rows)) if entries.weights is None else entries.weights
    return Entries.join([entries, Entries(entries.columns, entries.rows, -weights)])
