"""Node tables: ids and node columns, in Arrow and in a store."""

import numpy as np
import pyarrow as pa

from dblock.graph.arrow import text_array, to_arrow, to_numpy
from dblock.storage.arrays import ZarrArray, write_group

CHUNK_ROWS = 2**18


def numbered_nodes(shape: tuple[int, int], bipartite: bool = False) -> pa.Table:
    """The nodes of a bare matrix, whose ids are their positions from 0 on each side."""
    sides = shape if bipartite else shape[:1]
    return named(to_arrow(np.concatenate([np.arange(size) for size in sides])))


def named(ids: pa.Array) -> pa.Table:
    """The nodes with these ids, and no other columns."""
    return pa.Table.from_arrays([ids], names=["node"])


def write_table(url: str, table: pa.Table) -> None:
    """Write a table as a Zarr group: the array ``i`` is column i, ``i_missing`` its gaps.

    Names stay in an attribute, since they are the user's text and may hold anything.
    """
    write_group(url, {"columns": table.column_names})
    for number, column in enumerate(table.columns):
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if column.null_count:
            ZarrArray.save(f"{url}/{number}_missing", to_numpy(column.is_null()), CHUNK_ROWS)
        if _is_number(column.type):
            zero = to_arrow(np.zeros(1, np.int8)).cast(column.type)[0]
            ZarrArray.save(f"{url}/{number}", to_numpy(column.fill_null(zero)), CHUNK_ROWS)
        else:
            text = column.cast(pa.large_string()).fill_null(text_array([b""])[0])
            _write_text(f"{url}/{number}", text)


def _write_text(url: str, text: pa.ChunkedArray) -> None:
    import zarr

    chunks, config = (max(min(len(text), CHUNK_ROWS), 1),), {"write_empty_chunks": True}
    codecs = [zarr.codecs.ZstdCodec(), zarr.codecs.Crc32cCodec()]
    array = zarr.create_array(
        url, shape=(len(text),), chunks=chunks, dtype=str, config=config, compressors=codecs
    )
    for start in range(0, len(text), CHUNK_ROWS):
        names = text.slice(start, CHUNK_ROWS).to_pylist()
        array[start : start + CHUNK_ROWS] = np.array(names, object)


def read_table(url: str) -> pa.Table:
    """The table that `write_table` wrote."""
    import zarr

    group = zarr.open_group(url, mode="r")
    columns = {}
    for number, name in enumerate(group.attrs["columns"]):
        gaps = f"{number}_missing"
        missing = ZarrArray.open(f"{url}/{gaps}")[:] if gaps in group else None
        array = group[str(number)]
        if array.dtype.kind in "biuf":
            values = ZarrArray.open(f"{url}/{number}")[:]
            columns[name] = to_arrow(values) if missing is None else pa.array(values, mask=missing)
            continue
        chunks = [
            slice(start, start + CHUNK_ROWS) for start in range(0, array.shape[0], CHUNK_ROWS)
        ]
        columns[name] = pa.chunked_array(
            [_text(array[rows], None if missing is None else missing[rows]) for rows in chunks],
            pa.large_string(),
        )
    return pa.Table.from_arrays(list(columns.values()), names=list(columns))


def _text(values: np.ndarray, missing: np.ndarray | None) -> pa.Array:
    return pa.array(values.astype(object), pa.large_string(), mask=missing)


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
