"""Edge lists with typed columns: Arrow tables, and the frames of pandas and dask."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import to_numpy, whole
from dblock.graph.build.entries import BATCH_ENTRIES, Entries
from dblock.graph.build.numbering import Batch, Edges, spill_edges
from dblock.graph.ids import as_ids, ids_of
from dblock.graph.nodes import named
from dblock.readers.edges.columns import Columns, Header, choose_columns
from dblock.readers.matrices.arrays import check_real
from dblock.readers.options import EDGE_LIST, Options
from dblock.readers.source import Source, check_distinct, parts_in_memory
from dblock.readers.text.numbers import BadCell, to_floats
from dblock.runtime.job import current_job, note


def read_frame(frame: Any, options: Options) -> Source:
    """A pandas or dask frame of edges, or a pandas frame that is a matrix."""
    import dask

    is_lazy = dask.is_dask_collection(frame)
    if not is_lazy and _is_matrix(frame, options):
        return _read_matrix(frame, options)
    options.allow("a data frame", *EDGE_LIST, "format")
    numeric = [number for number, dtype in enumerate(frame.dtypes) if dtype.kind in "iuf"]
    names = [str(name) for name in frame.columns]
    chosen = chosen_columns(Header("The data frame", names, len(names), numeric), options)
    frame, folder = frame.iloc[:, chosen.used], current_job().scratch.new("edges")
    if is_lazy:
        spill = dask.delayed(partial(_spill_frame, options.bipartite))
        shares = enumerate(frame.to_delayed())
        spilled = dask.compute(
            *(spill(rows, f"{folder}/{n}", f"Partition {n}") for n, rows in shares)
        )
    else:
        spilled = [_spill_frame(options.bipartite, frame, f"{folder}/0", "The data frame")]
    return Source.of_batches(spilled, options.bipartite, scratch=folder)


def read_arrow(table: pa.Table, options: Options) -> Source:
    options.allow("an Arrow table", *EDGE_LIST)
    where = "The table"
    table = table.select(chosen_columns(header_of(table.schema, where), options).used)
    starts = range(0, len(table), BATCH_ENTRIES)
    edges = (typed_edges(table[at : at + BATCH_ENTRIES].columns, where, at) for at in starts)
    folder = current_job().scratch.new("edges")
    batches = spill_edges(edges, f"{folder}/0", options.bipartite)
    return Source.of_batches([batches], options.bipartite, scratch=folder)


def header_of(schema: pa.Schema, where: str) -> Header:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
    numeric = [n for n, kind in enumerate(schema.types) if any(test(kind) for test in tests)]
    return Header(where, schema.names, len(schema), numeric)


def chosen_columns(header: Header, options: Options) -> Columns:
    chosen = choose_columns(header, options)
    note(chosen.describe(header))
    return chosen


def typed_edges(columns: list[Any], where: str, first_row: int) -> Edges:
    """Sources, targets and perhaps weights, of any types."""
    for column, what in zip(columns, EDGE_LIST, strict=False):
        if column.null_count or pa.types.is_floating(column.type):
            gaps = to_numpy(column.is_null(nan_is_null=True))
            if gaps.any():
                raise InputError(
                    f"{where}, row {first_row + gaps.argmax()} (from 0): the {what} is missing or "
                    "NaN. Fill it in, or drop the row."
                )
    weights = _weights(whole(columns[2]), where) if len(columns) > 2 else None
    return Edges(as_ids(columns[0]), as_ids(columns[1]), weights)


def arrow_column(series: Any) -> pa.Array:
    """A pandas column. One that mixes numbers and text becomes text."""
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(series.astype(str), mask=series.isna().to_numpy())


def _weights(column: pa.Array, where: str) -> np.ndarray:
    try:
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            return to_floats(column, None, "the weight")
        return to_numpy(column.cast(pa.float64(), safe=False))
    except (BadCell, pa.ArrowException) as error:
        cause = (
            error if isinstance(error, BadCell) else f"the weights are {column.type}, not numbers"
        )
        raise InputError(f"{where}: {cause}.") from error


def _spill_frame(bipartite: bool, frame: Any, url: str, where: str) -> list[Batch]:
    def batches() -> Iterator[Edges]:
        for start in range(0, len(frame), BATCH_ENTRIES):
            rows = frame.iloc[start : start + BATCH_ENTRIES]
            yield typed_edges([arrow_column(series) for _, series in rows.items()], where, start)

    return spill_edges(batches(), url, bipartite)


def _is_matrix(frame: Any, options: Options) -> bool:
    """Whether the rows are named as the columns are, as `networkx.to_pandas_adjacency` has it."""
    if options.format or options.names_columns:
        return options.format == "matrix"
    if len(frame) != len(frame.columns) or set(frame.index) != set(frame.columns):
        return False
    is_unnamed = list(frame.columns) == list(range(len(frame)))
    return (
        not is_unnamed
        or len(frame) > 3
        or (len(frame) == 3 and not frame.to_numpy().diagonal().any())
    )


def _read_matrix(frame: Any, options: Options) -> Source:
    options.allow("a matrix", "format")
    is_square = len(frame) == len(frame.columns) and set(frame.index) == set(frame.columns)
    sides = [ids_of(frame.index)] if is_square else [ids_of(frame.index), ids_of(frame.columns)]
    for side in sides:
        check_distinct(side, "The data frame")
    for dtype in frame.dtypes:
        check_real(dtype, "The data frame")
    dense = (frame[frame.index] if is_square else frame).to_numpy(np.float64, na_value=np.nan)
    note(f"Read the data frame as a {len(dense):,} × {dense.shape[1]:,} matrix.")
    rows, columns = dense.nonzero()
    return Source(
        parts_in_memory(Entries(rows, columns, dense[rows, columns])),
        [named(side) for side in sides],
    )
