"""The file of a node table as columns, which are in mapped files if the table is large."""

import re
from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import release_unused, to_arrow
from dblock.graph.build.entries import TASK_BYTES
from dblock.graph.spool import Spool
from dblock.readers.edges.arrow_files import FEATHER, open_columnar
from dblock.readers.inputs import File
from dblock.readers.text.dialect import Dialect
from dblock.readers.text.table import Table, filled_rows, lengths
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload

BATCH_BYTES = 2**24  # of the rows that become one chunk of each column
CHUNK_OVERHEAD = 1000  # bytes of Arrow's objects for one chunk
COPIES = 4  # A table is spooled as it is read, with its types, and in the graph's order twice.
SAMPLE_ROWS = 1000


def text_columns(table: Table) -> list[pa.ChunkedArray]:
    """The cells of a delimited file, as text. An empty one is null."""
    width, size = table.dialect.width, table.lines.size
    _reserve(0, width, size + int(4 * width * size / max(table.line_bytes, 1)))
    blocks = (block for share in table.shares(_cells) for block in share())
    return _spooled(blocks, [pa.string()] * width)


def columnar_table(file: File) -> pa.Table | None:
    """The table in a file, if that is Parquet or Feather."""
    if not re.match(b"PAR1|" + FEATHER, file.start(), re.DOTALL):
        return None
    with open_columnar(file := file.unpacked()) as opened:
        if not hasattr(opened, "schema_arrow"):
            schema, batches = opened.schema, opened
            _reserve(0, len(schema), file.size)
        else:
            schema, rows = opened.schema_arrow, opened.metadata.num_rows
            # Only decoded rows show their size, since the file keeps a repeated value once.
            top = next(opened.iter_batches(SAMPLE_ROWS, use_threads=False), None)
            row_bytes = max(top.nbytes // len(top) if top else 0, 1)
            _reserve(rows, len(schema), rows * row_bytes)
            step = max(BATCH_BYTES // 2 // row_bytes, 1)
            batches = opened.iter_batches(step, use_threads=False)
        columns = _spooled((batch.columns for batch in batches), schema.types)
    return pa.Table.from_arrays(columns, schema=schema)


def _reserve(rows: int, width: int, size: int) -> None:
    chunks = width * (size // BATCH_BYTES)
    current_job().reserve(
        Workload(rows, TASK_BYTES + CHUNK_OVERHEAD * chunks, scratch=COPIES * size)
    )


def _cells(dialect: Dialect, block: bytes) -> list[pa.Array]:
    columns = filled_rows(dialect.cells(block, range(dialect.width)))
    return list(map(_with_nulls, columns))


def _with_nulls(cells: pa.Array) -> pa.Array:
    if (filled := lengths(cells) > 0).all():
        return cells
    return pc.if_else(to_arrow(filled), cells, pa.nulls(len(cells), cells.type))


def _spooled(
    blocks: Iterable[list[pa.Array]], types: Sequence[pa.DataType]
) -> list[pa.ChunkedArray]:
    spool = Spool()
    batches = [list(map(spool.keep, batch)) for batch in _joined(blocks)]
    columns = [
        pa.chunked_array([batch[n] for batch in batches], kind) for n, kind in enumerate(types)
    ]
    release_unused()
    _reserve(len(columns[0]) if columns else 0, 0, 0)
    return columns


def _joined(blocks: Iterable[list[pa.Array]]) -> Iterator[Iterator[pa.Array]]:
    """Join blocks of rows, so that a wide table does not become a great many small chunks."""
    waiting, size = [], 0
    for block in blocks:
        waiting.append(block)
        size += sum(cells.nbytes for cells in block)
        if size >= BATCH_BYTES:
            yield map(pa.concat_arrays, zip(*waiting, strict=True))
            waiting, size = [], 0
    if waiting:
        yield map(pa.concat_arrays, zip(*waiting, strict=True))
