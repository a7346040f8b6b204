"""Covariates in any of their forms, as numbers and categories in the order of a graph's nodes."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import Column, whole
from dblock.graph.graph import Graph
from dblock.readers.inputs import find_files
from dblock.readers.nodes.covariate_columns import CovariateTable
from dblock.readers.nodes.covariate_parts import Numbers, matrix_in, numbers_of
from dblock.readers.nodes.covariate_tables import as_frame, joined, rows_in_order

Names = str | int | Sequence[str | int] | None
NAMES_SHOWN = 6


@dataclass(frozen=True)
class Covariates:
    """Categories for each of a graph's nodes, and numbers that wait to be read."""

    numbers: Numbers
    names: Sequence[str]
    """The names of the columns of ``numbers``."""
    columns: Sequence[int]
    """The places of those that are to be used."""
    rows: np.ndarray
    """Each node's row of ``numbers``, or -1."""
    categories: dict[str, np.ndarray] = field(default_factory=dict)
    """For each categorical column, codes from 0, and -1 where the value is missing."""
    is_table: bool = False
    """Whether the columns are separate variables, and not one matrix."""


def read_covariates(
    data: Any, graph: Graph, columns: Names = None, categorical: Names = None
) -> Covariates:
    """Open a file, a table or a matrix. With no ``data``, the graph's node columns serve."""
    if data is None:
        if graph.nodes.num_columns == 1:
            raise InputError(
                "This method needs covariates, and the graph has no node columns. Give them "
                "with --covariates FILE, or fit(graph, covariates=...)."
            )
        node_columns = graph.nodes.drop_columns("node")
        return _from_table(
            CovariateTable(node_columns), np.arange(len(node_columns)), columns, categorical
        )
    if isinstance(data, str | os.PathLike):
        if (matrix := matrix_in(find_files(data)[0])) is not None:
            return _from_matrix(matrix, graph, columns, categorical)
        rest, rows = joined(data, graph)
        return _from_table(CovariateTable(rest), rows, columns, categorical)
    if hasattr(data, "reset_index") and data.ndim == 1:
        table = CovariateTable(as_frame(data.compute() if hasattr(data, "dask") else data, graph))
    elif hasattr(data, "reset_index") or isinstance(data, pa.Table):
        table = CovariateTable(data)
    else:
        return _from_matrix(data, graph, columns, categorical)
    likely, narrow = table.ids()
    rest, rows = joined(narrow, graph, wider=len(likely) < len(table.names))
    ids = [place for place in likely if table.names[place] not in rest.column_names]
    return _from_table(table, rows, columns, categorical, ids)


def listed(names: Sequence[str] | np.ndarray) -> str:
    """Some names for a message, or the first few of many."""
    if len(names) <= NAMES_SHOWN:
        return ", ".join(names)
    return f"{names[0]}, {names[1]} and {len(names) - 2:,} more"


def _from_matrix(matrix: Any, graph: Graph, columns: Names, categorical: Names) -> Covariates:
    matrix = matrix if isinstance(matrix, Numbers) else _checked(matrix)
    rows = rows_in_order(matrix.shape[0], graph)
    names = [f"column {number + 1}" for number in range(matrix.shape[1])]
    if not isinstance(matrix, Numbers) and matrix.dtype.kind in "OSUT":
        import pandas as pd

        frame = pd.DataFrame(np.asarray(matrix), columns=names).infer_objects()
        return _from_table(CovariateTable(frame), rows, columns, categorical)
    kept, marked = _choose(names, columns, categorical)
    categories = {names[place]: _codes(_column_of(matrix, place), rows) for place in marked}
    numbers = matrix if isinstance(matrix, Numbers) else numbers_of(matrix)
    return Covariates(numbers, names, sorted(set(kept) - set(marked)), rows, categories)


def _checked(matrix: Any) -> Any:
    """A NumPy, SciPy CSR or dask matrix of two dimensions."""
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
    return matrix[:, None] if matrix.ndim == 1 else matrix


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
    if isinstance(matrix, Numbers):
        return matrix.column(place)
    column = matrix[:, [place]]
    return pa.array(np.asarray(column.toarray() if hasattr(column, "toarray") else column)[:, 0])


def _from_table(
    table: CovariateTable,
    rows: np.ndarray,
    columns: Names,
    categorical: Names,
    ids: Sequence[int] = (),
) -> Covariates:
    names = [name or f"column {place + 1}" for place, name in enumerate(table.names)]
    offered = [place for place in range(len(names)) if place not in ids]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The covariates have two columns called {twice[0]}. Rename one.")
    chosen = _choose([names[place] for place in offered], columns, categorical)
    kept, marked = ({offered[number] for number in numbers} for numbers in chosen)
    plain = {place for place, is_number in enumerate(table.quantities) if is_number} & kept - marked
    others, categories = sorted(kept - plain), {}
    for place, column in zip(others, table.read(others) if others else [], strict=True):
        if pa.types.is_nested(column.type):
            raise InputError(f"The covariate {names[place]} holds lists. Give one value a column.")
        categories[names[place]] = _codes(column, rows)
    numbers = table.numbers(sorted(plain))
    numbers = numbers if plain else replace(numbers, parts=[])
    return Covariates(numbers, names, sorted(plain), rows, categories, is_table=True)


def _codes(column: Column, rows: np.ndarray) -> np.ndarray:
    """Number a column's values in the order in which they first appear among the nodes."""
    column = column.take(pa.array(rows, mask=rows < 0))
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
