"""Covariates in any of their forms, as numbers and categories in the order of a graph's nodes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from io import BytesIO
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import Column, whole
from dblock.graph.graph import Graph
from dblock.readers.edges.frames import arrow_column
from dblock.readers.inputs import File, find_files
from dblock.readers.nodes.covariate_tables import joined, rows_in_order

Names = str | int | Sequence[str | int] | None
NAMES_SHOWN = 6


@dataclass(frozen=True)
class Covariates:
    """A row for each of a graph's nodes."""

    numbers: Any
    """A NumPy, SciPy CSR or dask matrix, NaN where a value is missing. It may have no columns."""
    names: Sequence[str]
    """Those of the columns of ``numbers``."""
    categories: dict[str, np.ndarray] = field(default_factory=dict)
    """For each categorical column, codes from 0, and -1 where the value is missing."""
    is_table: bool = False
    """Whether the columns are separate variables, and not one matrix."""


def read_covariates(
    data: Any, graph: Graph, columns: Names = None, categorical: Names = None
) -> Covariates:
    """Read a file, a table or a matrix. With no ``data``, the graph's node columns serve."""
    if data is None:
        if graph.nodes.num_columns == 1:
            raise InputError(
                "This method needs covariates, and the graph has no node columns. Give them "
                "with --covariates FILE, or fit(graph, covariates=...)."
            )
        return _from_table(graph.nodes.drop_columns("node"), columns, categorical)
    if isinstance(data, str | os.PathLike) and (matrix := _matrix_in(data)) is not None:
        data = matrix
    if hasattr(data, "compute") and not hasattr(data, "chunks"):  # a dask frame
        data = data.compute()
    if isinstance(data, str | os.PathLike | pa.Table) or hasattr(data, "reset_index"):
        return _from_table(joined(data, graph), columns, categorical)
    return _from_matrix(data, graph, columns, categorical)


def listed(names: Sequence[str] | np.ndarray) -> str:
    """Some names for a message, or the first few of many."""
    if len(names) <= NAMES_SHOWN:
        return ", ".join(names)
    return f"{names[0]}, {names[1]} and {len(names) - 2:,} more"


def _matrix_in(location: Any) -> Any:
    """The matrix in a Matrix Market, .npy or SciPy .npz file. None if the file is not one."""
    from scipy import io, sparse

    file: File = find_files(location)[0]
    if file.name.lower().endswith(".npz"):
        file, load = File(file.url, file.name, file.size), sparse.load_npz
    elif file.compression == "zip":
        return None
    elif (start := file.start()).startswith(b"\x93NUMPY"):
        load = np.load
    elif start.lower().startswith(b"%%matrixmarket"):
        load = io.mmread
    else:
        return None
    with file.open() as stream:
        content = BytesIO(stream.read())
    try:
        return load(content)
    except (ValueError, EOFError, OverflowError, BadZipFile) as error:
        raise file.damaged(error) from error


def _from_matrix(matrix: Any, graph: Graph, columns: Names, categorical: Names) -> Covariates:
    from scipy import sparse

    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix.reshape(matrix.shape[0], -1))
    elif hasattr(matrix, "compute_chunk_sizes"):
        matrix = matrix.compute_chunk_sizes() if np.isnan(matrix.shape).any() else matrix
    else:
        matrix = _as_array(matrix)
    if matrix.ndim not in (1, 2) or matrix.dtype.kind not in "biufOSUT":
        raise InputError(
            "Covariates are a file, a table, or a matrix of real numbers or text with a row a "
            f"node; these have the shape {matrix.shape} and the type {matrix.dtype}."
        )
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    rows = rows_in_order(matrix.shape[0], graph)
    matrix = matrix if len(rows) == matrix.shape[0] else matrix[rows]
    names = [f"column {number + 1}" for number in range(matrix.shape[1])]
    if matrix.dtype.kind in "OSUT":
        import pandas as pd

        frame = pd.DataFrame(np.asarray(matrix)).infer_objects()
        table = pa.table([arrow_column(series) for _, series in frame.items()], names)
        return _from_table(table, columns, categorical)
    kept, marked = _choose(names, columns, categorical)
    categories = {names[place]: _codes(_column_of(matrix, place)) for place in marked}
    plain = [place for place in kept if place not in marked]
    numbers = matrix if plain == list(range(len(names))) else matrix[:, plain]
    return Covariates(numbers, [names[place] for place in plain], categories)


def _as_array(values: Any) -> np.ndarray:
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(np.float64), np.nan)
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(
            "The covariates' rows differ in length. Give one value a column."
        ) from error


def _column_of(matrix: Any, place: int) -> pa.Array:
    column = matrix[:, [place]]
    return pa.array(np.asarray(column.toarray() if hasattr(column, "toarray") else column)[:, 0])


def _from_table(table: pa.Table, columns: Names, categorical: Names) -> Covariates:
    names = table.column_names
    kept, marked = _choose(names, columns, categorical)
    plain = [place for place in kept if place not in marked and _is_quantity(table[place].type)]
    numbers = np.empty((len(table), len(plain)), order="F")
    for number, place in enumerate(plain):
        column = table[place]
        if pa.types.is_temporal(column.type):
            column = column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64())
        numbers[:, number] = column.cast(pa.float64(), safe=False).to_numpy()
    others = sorted(set(kept) - set(plain))
    if nested := [names[place] for place in others if pa.types.is_nested(table[place].type)]:
        raise InputError(f"The covariate {nested[0]} holds lists. Give one value a column.")
    categories = {names[place]: _codes(table[place]) for place in others}
    return Covariates(numbers, [names[place] for place in plain], categories, is_table=True)


def _is_quantity(kind: pa.DataType) -> bool:
    tests = ("is_integer", "is_floating", "is_boolean", "is_decimal", "is_temporal", "is_null")
    return any(getattr(pa.types, test)(kind) for test in tests)


def _codes(column: Column) -> np.ndarray:
    """Number a column's values in the order in which they first appear."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    return whole(column).dictionary_encode().indices.fill_null(-1).to_numpy()


def _choose(names: list[str], columns: Names, categorical: Names) -> tuple[list[int], list[int]]:
    """The places of the columns to use, and of those among them that are marked categorical."""
    marked = _places(names, categorical)
    kept = list(range(len(names))) if columns is None else _places(names, columns) + marked
    if not kept:
        raise InputError("The covariates have no columns beside the ids. Give at least one.")
    return sorted(set(kept)), marked


def _places(names: list[str], wanted: Names) -> list[int]:
    """Columns by name or by number from 1, in a list or in a text with commas between."""
    if wanted is None:
        return []
    if isinstance(wanted, str):
        wanted = [wanted] if wanted in names else [name.strip() for name in wanted.split(",")]
    places = {str(place + 1): place for place in range(len(names))}
    places |= {name: place for place, name in enumerate(names)}
    asked = [str(name) for name in np.atleast_1d(np.array(wanted, object))]
    if unknown := [name for name in asked if name not in places]:
        raise InputError(
            f"The covariates have no column {unknown[0]!r}. Choose, by name or by number from 1, "
            f"among {listed(names)}."
        )
    return list(dict.fromkeys(places[name] for name in asked))
