"""Write labels or an embedding as CSV, TSV or Parquet, a batch at a time."""

import re
import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, BinaryIO

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import text_array
from dblock.graph.columns import by_name, table_of
from dblock.graph.spool import pieces
from dblock.runtime.job import note
from dblock.storage import files, kinds, publishing

BATCH_CELLS = 2**19

# What a spreadsheet would run. Quotes do not stop it, and an apostrophe in front does. A bare
# "@name" or "-1" can call nothing, and is left alone.
FORMULA = r"^'*\s*(=|[-+@].*[(|!])"


def write_table(
    parts: Iterable[pa.Table],
    file: files.Location | None,
    *,
    exact_ids: bool = False,
    inputs: Iterable[object] = (),
) -> None:
    """Write consecutive parts of a table to a file, whole or not at all, or to standard output."""
    if file is None:
        sys.stdout.flush()
        with files.naming("standard output"):
            _write_text(parts, sys.stdout.buffer, ",", exact_ids)
            sys.stdout.buffer.flush()
        return
    suffix, compression = kinds.format_of(file)
    with (
        publishing.whole_file(file, kinds.TABLE, inputs) as draft,
        fsspec.open(draft, "wb", compression, expand=False) as stream,
    ):
        if suffix in (".parquet", ".pq"):
            _write_parquet(parts, stream)
        else:
            _write_text(parts, stream, "\t" if suffix in (".tsv", ".tab") else ",", exact_ids)


def write_embedding(
    ids: pa.Table, embedding: Any, file: files.Location | None, *, exact_ids: bool = False
) -> None:
    """Write a table of ids and coordinates ``x1``, ``x2``..., or a bare ``.npy`` array."""
    if file is None or embedding_kind(file) is kinds.TABLE:
        write_table(embedding_parts(ids, embedding), file, exact_ids=exact_ids)
        return
    step = max(BATCH_CELLS // embedding.shape[1], 1)
    header = {"descr": embedding.dtype.str, "fortran_order": False, "shape": embedding.shape}
    with publishing.whole_file(file, kinds.ARRAY) as draft, files.writing(draft) as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        for start in range(0, len(embedding), step):
            stream.write(embedding[start : start + step].tobytes())


def embedding_parts(ids: pa.Table, embedding: Any) -> Iterator[pa.Table]:
    """Consecutive parts of the table of ids and coordinates."""
    step = max(BATCH_CELLS // embedding.shape[1], 1)
    for start in range(0, len(embedding), step):
        rows = embedding[start : start + step]
        coordinates = {f"x{number}": x for number, x in enumerate(rows.T, start=1)}
        yield pa.table(by_name(ids.slice(start, step)) | coordinates)


def among(table: pa.Table, ids: pa.Table, fitted: np.ndarray) -> pa.Table:
    """A subgraph's table with a row for every node: -1 for a cluster, and else null."""
    rows = pa.array(np.cumsum(fitted) - 1, mask=~fitted)
    names = [name for name in table.column_names if name not in ids.column_names]
    spread = {name: table[name].take(rows) for name in names}
    for name in filter(re.compile(r"(\w+_)?cluster(_\d+)?").fullmatch, list(spread)):
        spread[name] = spread[name].fill_null(-1)
    return table_of(by_name(ids) | spread)


def embedding_kind(file: files.Location) -> kinds.Kind:
    return kinds.ARRAY if kinds.format_of(file)[0] == ".npy" else kinds.TABLE


def _write_parquet(parts: Iterable[pa.Table], stream: BinaryIO) -> None:
    from pyarrow import parquet

    first = next(parts := iter(parts))
    with parquet.ParquetWriter(stream, first.schema) as writer:
        for part in chain([first], parts):
            for batch in pieces(part):
                writer.write_batch(batch)


def _write_text(parts: Iterable[pa.Table], stream: BinaryIO, separator: str, exact: bool) -> None:
    # Arrow's own writer quotes every piece of text, the header too.
    first, guarded = next(parts := iter(parts)), 0
    header = [text_array([name.encode(errors="replace")]) for name in first.column_names]
    parts = chain([pa.Table.from_arrays(header, first.column_names), first], parts)
    del first
    for part in parts:
        for batch in pieces(part):
            cells = []
            for column in batch.columns:
                text = column.cast(pa.string())
                if not (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)):
                    if not exact:
                        guarded += pc.match_substring_regex(text, FORMULA).true_count
                        text = pc.replace_substring_regex(text, FORMULA, r"'\0")
                    text = _quoted(text, separator)
                cells.append(text)
            stream.write(_lines(cells, separator))
    if guarded:
        note(
            f"{guarded:,} cells would run as formulas in a spreadsheet, and are written with an "
            "apostrophe in front. Parquet and --exact-ids keep them as they are."
        )


def _quoted(text: pa.Array, separator: str) -> pa.Array:
    # A semicolon parts cells too, where the comma is the decimal mark.
    awkward = pc.match_substring_regex(text, f'[{separator};"\r\n]|^[ #]| $|^$')
    if not awkward.true_count:
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(awkward, quoted, text)


def _lines(cells: list[pa.Array], separator: str) -> bytes:
    between, nothing, newline = text_array([separator.encode(), b"", b"\n"]).cast(pa.string())
    rows = pc.binary_join_element_wise(*cells, between, null_handling="replace")
    _, offsets, characters = pc.binary_join_element_wise(rows, nothing, newline).buffers()
    return bytes(characters[: int(np.frombuffer(offsets, np.int32)[len(rows)])])
