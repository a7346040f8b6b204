"""Arrow columns of any size, in little memory.

A `Spool` keeps all but a small table in mapped files. Such a table is like any other, but only what
has been read of it is resident. `pieces` reads it in order, and lets go of each piece in turn.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import Column, release_unused, to_arrow, whole
from dblock.runtime.mapped import MappedFiles, release_pages

HELD_BYTES = 2**24  # A table up to this size stays in memory.
PIECE_BYTES = 2**22
GATHERED_BYTES_PER_ROW = 16  # With this much of a column in memory, its length adds no passes.


class Spool:
    """Where the columns of one table wait."""

    def __init__(self) -> None:
        self._room, self._files = HELD_BYTES, MappedFiles()

    def keep(self, values: pa.Array) -> pa.Array:
        """The same values, in a mapped file if the table has grown large."""
        self._room -= values.nbytes
        if self._room >= 0:
            return values
        if pa.types.is_dictionary(values.type):
            parts = self.keep(values.indices), self.keep(values.dictionary)
            return pa.DictionaryArray.from_arrays(*parts, ordered=values.type.ordered, safe=False)
        if "dictionary<" in str(values.type):  # Arrow cannot read one back from a lone batch.
            return values
        batch = pa.RecordBatch.from_arrays([values], ["values"])
        stored = self._files.append(memoryview(batch.serialize()))
        values = pa.ipc.read_record_batch(pa.py_buffer(stored), batch.schema)[0]
        release_pages()
        return values

    def column(self, parts: Iterable[pa.Array], kind: pa.DataType) -> pa.ChunkedArray:
        column = pa.chunked_array([self.keep(part) for part in parts], kind)
        if self._room < 0:
            release_unused()
        return column


def pieces(data: Column | pa.Table) -> Iterator[Any]:
    """A column's arrays or a table's batches, in order and a few megabytes each."""
    if isinstance(data, pa.Table):
        chunks = data.to_batches()
    else:
        chunks = data.chunks if isinstance(data, pa.ChunkedArray) else [data]
    for chunk in chunks:
        step = max(PIECE_BYTES * len(chunk) // max(chunk.nbytes, 1), 1)
        for start in range(0, len(chunk), step):
            yield chunk.slice(start, step)
            release_pages()


def converted(column: Column, kind: pa.DataType) -> Column:
    """A column cast to another type."""
    if column.type == kind or isinstance(column, pa.Array):
        return column.cast(kind)
    return Spool().column((piece.cast(kind) for piece in pieces(column)), kind)


def is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def cell_bytes(column: Column) -> np.ndarray:
    """About how much memory each cell takes."""
    sizes = [np.zeros(0, np.int32)]
    for piece in pieces(column):
        if is_text(piece.type):
            offsets = np.frombuffer(piece.buffers()[1], f"i{4 if piece.type == 'string' else 8}")
            sizes.append(np.diff(offsets[piece.offset :][: len(piece) + 1]).astype(np.int32) + 8)
        else:
            sizes.append(np.full(len(piece), piece.nbytes // len(piece), np.int32))
    return np.concatenate(sizes)


def cuts_by_size(sizes: np.ndarray, most: int) -> list[int]:
    """Cut cells into runs of about ``most`` bytes: the first of each, and then their number."""
    ends = np.cumsum(sizes, dtype=np.int64)
    inner = np.searchsorted(ends, np.arange(most, ends[-1] if len(ends) else 0, most), "right")
    return np.unique([0, *inner, len(sizes)]).tolist()


def gather(column: Column, rows: np.ndarray) -> pa.ChunkedArray:
    """Some cells, in memory. The ``rows`` ascend."""
    parts, start = [], 0
    for piece in pieces(column):
        low, high = np.searchsorted(rows, np.array([start, start + len(piece)], rows.dtype))
        if low < high:
            parts.append(piece.take(to_arrow(rows[low:high] - start)))
        start += len(piece)
    return pa.chunked_array(parts, column.type)


def take(table: pa.Table, rows: np.ndarray) -> pa.Table:
    """Some rows of a table, in any order. Row -1 is all null."""
    spool = Spool()
    columns = [spool.column(_taken(column, rows), column.type) for column in table.columns]
    return pa.Table.from_arrays(columns, schema=_nullable(table.schema)) if columns else table


def filtered(table: pa.Table, keep: np.ndarray) -> pa.Table:
    """The rows of a table for which ``keep`` is true."""
    return take(table, np.flatnonzero(keep))


def _nullable(schema: pa.Schema) -> pa.Schema:
    return pa.schema([field.with_nullable(True) for field in schema], schema.metadata)


def _taken(column: pa.ChunkedArray, rows: np.ndarray) -> Iterator[pa.Array]:
    most = max(HELD_BYTES, GATHERED_BYTES_PER_ROW * len(column))
    if sum(piece.nbytes for piece in pieces(column)) <= most:
        yield whole(column).take(_indices(rows))
        return
    for start, stop in pairwise(cuts_by_size(cell_bytes(column)[rows], most)):
        wanted, places = np.unique(rows[start:stop], return_inverse=True)
        n_absent = int(wanted[0] < 0)
        yield whole(gather(column, wanted[n_absent:])).take(_indices(places - n_absent))


def _indices(rows: np.ndarray) -> pa.Array:
    if rows.min(initial=0) >= 0:
        return to_arrow(rows)
    return pc.if_else(to_arrow(rows >= 0), to_arrow(rows), pa.nulls(len(rows), to_arrow(rows).type))
