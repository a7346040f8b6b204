"""Write an embedding, a batch of rows at a time."""

from typing import Any

import fsspec
import numpy as np
import pyarrow as pa

from dblock.results.tables import BATCH_CELLS, write_table
from dblock.runtime import files, publishing


def write_embedding(
    ids: dict[str, Any], embedding: Any, file: files.Location | None, *, exact_ids: bool = False
) -> None:
    """Write a table of ids and coordinates ``x1``, ``x2``..., or a bare ``.npy`` array."""
    step = max(BATCH_CELLS // embedding.shape[1], 1)
    batches = [slice(start, start + step) for start in range(0, len(embedding), step)]
    if file is None or not is_array_file(file):
        parts = (_table(ids, embedding, rows) for rows in batches)
        write_table(parts, file, exact_ids=exact_ids)
        return
    header = {"descr": embedding.dtype.str, "fortran_order": False, "shape": embedding.shape}
    with publishing.whole_file(file) as draft, fsspec.open(draft, "wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        for rows in batches:
            stream.write(embedding[rows].tobytes())


def is_array_file(file: files.Location) -> bool:
    return str(file).lower().endswith(".npy")


def _table(ids: dict[str, Any], embedding: Any, rows: slice) -> pa.Table:
    coordinates = {f"x{number}": x for number, x in enumerate(embedding[rows].T, start=1)}
    return pa.table({name: column[rows] for name, column in ids.items()} | coordinates)
