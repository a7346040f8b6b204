"""Edge lists in Parquet, whole or in parts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from json import JSONDecodeError
from typing import Any

import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.build.entries import BATCH_ENTRIES
from dblock.graph.build.numbering import Edges
from dblock.readers.edges.frames import chosen_columns, header_of, typed_edges
from dblock.readers.inputs import File
from dblock.readers.options import EDGE_LIST, Options
from dblock.readers.source import Source


def read_parquet(parts: Sequence[File], options: Options) -> Source:
    options.allow("a Parquet file", *EDGE_LIST)
    names: list[str] = []
    readers = []
    for file in map(File.unpacked, parts):
        with open_parquet(file) as parquet:
            schema, metadata = parquet.schema_arrow, parquet.metadata
        if not names:
            chosen = chosen_columns(header_of(schema, file.name), options)
            names = [schema.names[column] for column in chosen.used]
        if absent := [name for name in names if schema.names.count(name) != 1]:
            raise InputError(
                f"{file.name} lacks the column {absent[0]}, or has it twice. Name one file, or a "
                "pattern that matches only the parts."
            )
        sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        readers += [
            (partial(_edges, file, names, groups, start), rows)
            for groups, start, rows in _shares(sizes)
        ]
    return Source.of_edges(readers, options.bipartite)


@contextmanager
def open_parquet(file: File) -> Iterator[Any]:
    from pyarrow import parquet

    with file.open() as stream:
        try:
            yield parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
        except (pa.ArrowException, OSError, JSONDecodeError, UnicodeError) as error:
            raise file.damaged(error) from error


def _shares(sizes: list[int]) -> Iterator[tuple[range, int, int]]:
    """Runs of row groups about a batch long, each with its first row and its length."""
    first = start = rows = 0
    for group, size in enumerate(sizes):
        if rows and rows + size > BATCH_ENTRIES:
            yield range(first, group), start, rows
            first, start, rows = group, start + rows, 0
        rows += size
    if rows:
        yield range(first, len(sizes)), start, rows


def _edges(file: File, names: list[str], groups: range, start: int) -> Iterator[Edges]:
    with open_parquet(file) as parquet:
        for batch in parquet.iter_batches(BATCH_ENTRIES // 8, groups, names, use_threads=False):
            yield typed_edges([batch[name] for name in names], file.name, start)
            start += len(batch)
