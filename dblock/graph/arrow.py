"""Between Arrow and NumPy by their buffers, since Arrow's own conversions import pandas."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from dblock.storage import files

Column: TypeAlias = pa.Array | pa.ChunkedArray


def whole(column: Column) -> pa.Array:
    """A column in one piece."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks < 2:
        return column.chunk(0) if column.num_chunks else pa.nulls(0, column.type)
    return column.combine_chunks()


def to_numpy(column: Column) -> np.ndarray:
    """Numbers or booleans without nulls, read-only."""
    if pa.types.is_boolean(column.type):
        return to_numpy(column.cast(pa.uint8())).view(bool)
    values = np.from_dlpack(whole(column))
    values.flags.writeable = False
    return values


def to_arrow(values: np.ndarray) -> pa.Array:
    """Numbers or booleans."""
    values = np.ascontiguousarray(values)
    if values.dtype == bool:
        return to_arrow(values.view(np.uint8)).cast(pa.bool_())
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def arrow_column(series: Any) -> pa.Array:
    """A pandas column. One that mixes numbers and text becomes text."""
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(series.astype(str).to_numpy(), mask=series.isna().to_numpy())


def text_array(texts: list[bytes]) -> pa.Array:
    """Texts that are UTF-8 already."""
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(texts))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def save_columns(url: str, columns: list[Column]) -> None:
    """Put columns of one length in scratch."""
    table = pa.Table.from_arrays(columns, names=[str(number) for number in range(len(columns))])
    with saving(url, table.schema) as writer:
        writer.write_table(table)


@contextmanager
def saving(url: str, schema: pa.Schema) -> Iterator[pa.ipc.RecordBatchStreamWriter]:
    """Put columns in scratch, some rows at a time."""
    files.write_bytes(url)
    filesystem, path = files.locate(url)
    with (
        files.naming(url),
        pa.OSFile(path, "wb") if files.is_local(url) else filesystem.open(path, "wb") as file,
        pa.ipc.new_stream(file, schema) as writer,
    ):
        yield writer


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def release_unused() -> None:
    """Arrow and the C library each keep what was freed, where the other cannot use it."""
    pa.default_memory_pool().release_unused()
    pa.system_memory_pool().release_unused()


def load_columns(url: str) -> list[pa.ChunkedArray]:
    """What `save_columns` wrote."""
    return pa.ipc.open_stream(files.read_bytes(url)).read_all().columns
