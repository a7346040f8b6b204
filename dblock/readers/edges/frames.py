"""Edge lists with typed columns: Arrow tables, and the frames of pandas and dask."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from warnings import catch_warnings

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import arrow_column, to_numpy, whole
from dblock.graph.build.batches import Batch, Edges, spill_edges
from dblock.graph.build.entries import BATCH_ENTRIES
from dblock.graph.ids import as_ids
from dblock.readers.edges.cells import no_ends
from dblock.readers.edges.columns import EdgeColumns, Header, choose_columns
from dblock.readers.matrices.layout import WIDEST_EDGE_LIST, names_edges
from dblock.readers.matrices.objects import read_matrix_frame
from dblock.readers.naming import (
    end_named,
    is_placeholder,
    known_pairs,
    name_two_kinds,
    names_node_ids,
)
from dblock.readers.options import EDGE_LIST, TABLES, Options
from dblock.readers.source import Source
from dblock.readers.text.headers import Row
from dblock.readers.text.numbers import BadCell, to_floats
from dblock.readers.text.sniffing import SAMPLE_ROWS
from dblock.runtime.job import current_job

MOST_ROWS = 10**8  # of a frame in memory


def read_frame(frame: Any, options: Options) -> Source:
    """A pandas or dask frame of edges, or a pandas frame that is a matrix."""
    import dask

    is_lazy = dask.is_dask_collection(frame)
    if not is_lazy and _is_matrix(frame, options):
        options.allow("a matrix", "format")
        return read_matrix_frame(frame, options)
    if not is_lazy and any(end_named(str(n)) and n not in frame for n in frame.index.names):
        frame = frame.reset_index()  # as after a groupby
    kinds, names = [dtype.kind for dtype in frame.dtypes], [str(name) for name in frame.columns]
    numeric, unfit = (
        [n for n, kind in enumerate(kinds) if kind in letters] for letters in ("iuf", "Mm")
    )
    # A sample of a dask frame costs a partition, so it is taken only if the names say nothing.
    is_sampled = not is_lazy or any(map(is_placeholder, names))
    rows = _sample(frame) if is_sampled else []
    if not known_pairs(names):
        unfit += no_ends(rows)
    is_named = names != list(map(str, range(len(names))))
    header = Header("The data frame", names if is_named else None, len(names), numeric, unfit, rows)
    chosen = choose_columns(
        header if not options.names_columns else replace(header, names=names), options
    )
    frame, folder = frame.iloc[:, chosen.used], current_job().scratch.new("edges")
    if is_lazy:
        spill = dask.delayed(partial(_spill_frame, chosen))
        shares = enumerate(frame.to_delayed())
        spilled = dask.compute(
            *(spill(share, f"{folder}/{n}", f"Partition {n}") for n, share in shares)
        )
    else:
        spilled = [_spill_frame(chosen, frame, f"{folder}/0", "The data frame")]
    return Source.of_batches(spilled, chosen.bipartite, scratch=folder)


def read_arrow(table: pa.Table, options: Options) -> Source:
    where = "The table"
    columns = [column.to_pylist() for column in table[:SAMPLE_ROWS].columns[:WIDEST_EDGE_LIST]]
    rows = [list(map(str, row)) for row in zip(*columns, strict=True)]
    chosen = choose_columns(replace(header_of(table.schema, where), rows=rows), options)
    table, starts = table.select(chosen.used), range(0, len(table), BATCH_ENTRIES)
    edges = (
        typed_edges(chosen, table[at : at + BATCH_ENTRIES].columns, where, at) for at in starts
    )
    folder = current_job().scratch.new("edges")
    batches = spill_edges(edges, f"{folder}/0", chosen.bipartite)
    return Source.of_batches([batches], chosen.bipartite, scratch=folder)


def header_of(schema: pa.Schema, where: str) -> Header:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
    numeric = [n for n, kind in enumerate(schema.types) if any(test(kind) for test in tests)]
    dates = [n for n, kind in enumerate(schema.types) if pa.types.is_temporal(kind)]
    return Header(where, schema.names, len(schema), numeric, dates)


def typed_edges(chosen: EdgeColumns, columns: list[Any], where: str, first_row: int) -> Edges:
    """The chosen columns, of any types."""
    roles = (*EDGE_LIST[: 2 + (chosen.weight is not None)], "graph's name")
    for column, what in zip(columns, roles, strict=False):
        if column.null_count or pa.types.is_floating(column.type):
            is_missing = to_numpy(column.is_null(nan_is_null=True))
            if is_missing.any():
                row = first_row + is_missing.argmax()
                raise InputError(
                    f"{where}, row {row} (from 0): the {what} is missing or "
                    "NaN. Fill it in, or drop the row."
                )
    weights = _weights(whole(columns[2]), where) if chosen.weight is not None else None
    graphs = None if chosen.by is None else as_ids(columns[-1])
    return Edges(as_ids(columns[0]), as_ids(columns[1]), weights, graphs)


def _sample(frame: Any) -> list[Row]:
    with catch_warnings(action="ignore"):  # dask warns if the first partition is short.
        top = frame.iloc[:, :WIDEST_EDGE_LIST].head(SAMPLE_ROWS)
    return [list(map(str, row)) for row in top.itertuples(index=False, name=None)]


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


def _spill_frame(chosen: EdgeColumns, frame: Any, url: str, where: str) -> list[Batch]:
    def batches() -> Iterator[Edges]:
        for start in range(0, len(frame), BATCH_ENTRIES):
            rows = frame.iloc[start : start + BATCH_ENTRIES]
            yield typed_edges(
                chosen, [arrow_column(series) for _, series in rows.items()], where, start
            )

    return spill_edges(batches(), url, chosen.bipartite)


def _is_matrix(frame: Any, options: Options) -> bool:
    """Whether a frame is all numbers, with names for its rows or a column for each of them."""
    if options.format or options.names_columns or options.by is not None:
        return options.format in TABLES
    labels, names = ([str(name) for name in axis[: frame.shape[1] + 1]] for axis in frame.axes)
    is_unnamed = names == list(map(str, range(len(names))))
    is_square = len(frame) == len(names)
    if is_square and set(labels) == set(names):
        is_hollow = len(frame) == 3 and not frame.to_numpy().diagonal().any()
        return not is_unnamed or len(frame) > 3 or is_hollow
    are_numbers = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    if not are_numbers or len(names) < 2 or frame.index.nlevels > 1:
        return False
    is_labelled = frame.index.inferred_type in ("string", "categorical") and frame.index.is_unique
    is_wide = len(names) > WIDEST_EDGE_LIST
    if names_edges(names) or name_two_kinds(*names[:2]) or names[:2] in (["u", "v"], ["i", "j"]):
        return is_labelled and is_wide
    if is_labelled or frame.columns.name or (all(map(str.isdecimal, names)) and not is_unnamed):
        return True
    # An index of integers may be what is left of the row numbers of a longer edge list.
    are_ids = frame.index.dtype.kind in "iu" and frame.index.min() > MOST_ROWS
    index = str(frame.index.name or "")
    names_nodes = names_node_ids(index) and not any(map(names_node_ids, names[:2]))
    is_keyed = frame.index.is_unique and (are_ids or names_nodes or (index and len(names) > 3))
    return not known_pairs(names) and (is_wide or is_keyed or (is_square and len(names) > 4))
