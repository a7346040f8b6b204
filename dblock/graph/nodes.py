"""Node tables: ids and node columns, in Arrow and in a store."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import release_unused, to_arrow, to_numpy
from dblock.graph.spool import Spool, converted
from dblock.graph.text_arrays import TextArray, write_text
from dblock.runtime.mapped import release_pages
from dblock.storage import manifest
from dblock.storage.arrays import ZarrArray, damaged, write_group

CHUNK_ROWS = 2**18


def numbered_nodes(shape: tuple[int, int], bipartite: bool = False) -> pa.Table:
    """The nodes of a bare matrix, whose ids are their positions from 0 on each side."""
    sides = shape if bipartite else shape[:1]
    return named(to_arrow(np.concatenate([np.arange(size) for size in sides])))


def named(ids: pa.Array) -> pa.Table:
    """The nodes with these ids, and no other columns."""
    return pa.Table.from_arrays([ids], names=["node"])


def write_table(url: str, table: pa.Table) -> None:
    """Write a table as a Zarr group: the array ``i`` is column i, and ``i_missing`` its nulls.

    Names stay in an attribute, since they are the user's text and may hold anything.
    """
    write_group(url, {"columns": table.column_names})
    for number, column in enumerate(table.columns):
        if pa.types.is_dictionary(column.type):
            column = converted(column, column.type.value_type)
        if column.null_count:
            ZarrArray.save(
                f"{url}/{number}_missing", to_numpy(column.is_null()), CHUNK_ROWS, rows_are="row"
            )
        if _is_number(column.type):
            zero = to_arrow(np.zeros(1, np.int8)).cast(column.type)[0]
            ZarrArray.save(
                f"{url}/{number}", to_numpy(column.fill_null(zero)), CHUNK_ROWS, rows_are="row"
            )
        else:
            write_text(f"{url}/{number}", column, CHUNK_ROWS)
        release_pages()
        release_unused()


def read_table(url: str) -> pa.Table:
    """The table that `write_table` wrote. A large one is in mapped files."""
    if (stated := manifest.attributes(url)) is None:
        raise damaged(url, "its description is missing")
    release_unused()
    spool, columns = Spool(), []
    for array in (f"{url}/{number}" for number in range(len(stated["columns"]))):
        has_missing = manifest.attributes(f"{array}_missing") is not None
        missing = ZarrArray.open(f"{array}_missing")[:] if has_missing else None
        parts = TextArray.open(array) or [to_arrow(ZarrArray.open(array)[:])]
        columns.append(pa.chunked_array(list(map(spool.keep, _with_nulls(parts, missing)))))
        release_unused()
    return pa.Table.from_arrays(columns, names=stated["columns"])


def _with_nulls(parts: Iterable[pa.Array], missing: np.ndarray | None) -> Iterator[pa.Array]:
    start = 0
    for part in parts:
        if missing is not None:
            is_missing = to_arrow(missing[start : start + len(part)])
            part = pc.if_else(is_missing, pa.nulls(len(part), part.type), part)
        start += len(part)
        yield part


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
