"""Edge lists in Parquet or Feather, whole or in parts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from json import JSONDecodeError
from typing import Any

import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.build.batches import Edges
from dblock.graph.build.entries import BATCH_ENTRIES
from dblock.readers.edges.columns import EdgeColumns, choose_columns
from dblock.readers.edges.frames import header_of, typed_edges
from dblock.readers.inputs import File
from dblock.readers.lake_tables import NULL_FOLDER
from dblock.readers.naming import is_never_end, is_weight_name
from dblock.readers.options import Options
from dblock.readers.source import Reader, Source
from dblock.readers.text.parsing_memory import reserve_parsing

FEATHER = rb"ARROW1|FEA1|\xff\xff\xff\xff..\0\0"  # versions 2 and 1, and Arrow's stream


def read_parts(parts: Sequence[File], options: Options) -> Source:
    names: list[str] = []
    readers: list[tuple[Reader, float]] = []
    for file in map(File.unpacked, parts):
        if file.start().startswith(b"FEA1"):
            reserve_parsing(2 * file.size)  # Arrow reads Feather's first version whole.
        with open_columnar(file) as opened:
            is_parquet = hasattr(opened, "schema_arrow")
            schema = opened.schema_arrow if is_parquet else opened.schema
            groups = range(opened.num_row_groups if is_parquet else 0)
            sizes = [opened.metadata.row_group(group).num_rows for group in groups]
        folders = {name: value for name, value in file.partition if name not in schema.names}
        # Where no name tells the ends apart, a lone end in the folders is the source.
        is_short = sum(not is_never_end(name) for name in schema.names) < 2
        for name in reversed(folders) if is_short else folders:
            field = pa.field(name, "float64" if is_weight_name(name) else "string")
            schema = schema.insert(0 if is_short else len(schema), field)
        if not names:
            chosen = choose_columns(header_of(schema, file.name), options)
            names = [schema.names[column] for column in chosen.used]
        if absent := [name for name in names if schema.names.count(name) != 1]:
            raise InputError(
                f"{file.name} lacks the column {absent[0]}, or has it twice. Name one file, or a "
                "pattern that matches only the parts."
            )
        shares: Any = _shares(sizes) if is_parquet else [(None, 0, file.size // 16)]
        read = partial(_edges, chosen, file, names, folders)
        readers += [(partial(read, *arguments), rows) for *arguments, rows in shares]
    return Source.of_edges(readers, chosen.bipartite)


@contextmanager
def open_columnar(file: File) -> Iterator[Any]:
    """A Parquet file, or the batches of a Feather file."""
    start = file.start()
    with file.open() as stream:
        try:
            if start.startswith(b"PAR1"):
                from pyarrow import parquet

                yield parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
            elif start.startswith(b"ARROW1"):
                reader = pa.ipc.open_file(stream)
                batches = map(reader.get_batch, range(reader.num_record_batches))
                yield pa.RecordBatchReader.from_batches(reader.schema, batches)
            elif start.startswith(b"FEA1"):
                from pyarrow import feather

                yield feather.read_table(stream).to_reader()
            else:
                yield pa.ipc.open_stream(stream)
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


def _edges(
    chosen: EdgeColumns,
    file: File,
    names: list[str],
    folders: dict[str, str],
    groups: range | None,
    start: int,
) -> Iterator[Edges]:
    stored, step = [name for name in names if name not in folders], BATCH_ENTRIES // 8
    values = {
        name: pa.scalar(None if value == NULL_FOLDER else value, pa.string())
        for name, value in folders.items()
    }
    with open_columnar(file) as opened:
        batches = opened.iter_batches(step, groups, stored, use_threads=False) if groups else opened
        for rows in (
            batch[at : at + step] for batch in batches for at in range(0, len(batch), step)
        ):
            columns = [rows[n] if n in stored else pa.repeat(values[n], len(rows)) for n in names]
            yield typed_edges(chosen, columns, file.name, start)
            start += len(rows)
