"""The columns of a node table as they stand, before one is chosen for the ids."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import Column, arrow_column, to_arrow
from dblock.graph.spool import Spool
from dblock.readers.inputs import File, find_files
from dblock.readers.nodes.column_types import typed_column
from dblock.readers.nodes.spooling import columnar_table, text_columns
from dblock.readers.text.dialect import SPACES
from dblock.readers.text.headers import (
    Judge,
    Row,
    column,
    comes_again,
    differs_in_kind,
    spans,
    usual_width,
)
from dblock.readers.text.numbers import is_number
from dblock.readers.text.sniffing import sniff
from dblock.readers.text.workbooks import is_workbook, sheet_as_text
from dblock.readers.vocabulary import NODE_IDS, NODE_SHEETS, squeezed

_FSL_COLUMNS = ("x", "y", "z", "roi", "index")
_FSL_ROWS = rb"((\d+  ){3}((\d+  ){2})?\r?\n){2}"


@dataclass(frozen=True)
class Cells:
    where: str
    names: list[str]
    """pandas' unnamed first column has an empty one."""
    columns: list[Column]
    typed: Callable[[str, Any], Column] = lambda _, cells: cells
    """Makes numbers of a column of a text file, if it does not hold the ids."""
    side: str | None = None
    """For FSL's coordinates, whether they list the matrix's rows or its columns."""
    is_file: bool = False

    @classmethod
    def of(
        cls,
        data: Any,
        decimal: str | None,
        id_column: str | int | None,
        called: str = "The node table",
    ) -> "Cells":
        """Of a file, or of an object that messages know as ``called``."""
        if not isinstance(data, str | os.PathLike):
            return data if isinstance(data, cls) else _from_object(called, data, id_column)
        if len(parts := find_files(data)) > 1:
            raise InputError(f"A node table is one file, and {data} holds {len(parts)}. Name one.")
        return replace(cls.of_file(parts[0], decimal, id_column), is_file=True)

    @classmethod
    def of_file(cls, file: File, decimal: str | None, id_column: str | int | None) -> "Cells":
        delimiter = None
        if is_workbook(file):
            cure = "Call that of the nodes Nodes."
            file, delimiter = sheet_as_text(file, None, NODE_SHEETS, cure), ","
        elif file.compression == "zip":
            file = file.only_member()
        if (stored := columnar_table(file)) is None:
            return _from_text(file, delimiter, decimal, id_column)
        if _has_index(stored):
            import pandas as pd

            stored = stored.to_pandas(types_mapper=pd.ArrowDtype)  # These types need no copy.
        return _from_object(file.name, stored, id_column)


def _from_object(where: str, data: Any, id_column: str | int | None) -> Cells:
    if isinstance(data, pa.Table):
        return Cells(where, _unnamed_first(data.column_names), data.columns)
    if not hasattr(data, "reset_index"):
        raise InputError(
            f"A node table is a path, or a pandas or Arrow table, not a {type(data).__name__}."
        )
    frame = data.to_frame() if data.ndim == 1 else data
    names = _unnamed_first(list(map(str, frame.columns)))
    columns: list[Column] = [arrow_column(series) for _, series in frame.items()]
    is_counter = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None
    has_ids = bool(set(map(squeezed, names)) & set(NODE_IDS))
    if frame.index.nlevels > 1 and not has_ids:
        return _from_object(where, frame.reset_index(), id_column)
    if frame.index.nlevels > 1 or (
        is_counter and (has_ids or id_column or names[:1] in ([""], ["name"], ["Name"]))
    ):
        return Cells(where, names, columns)
    # An index is the ids, unless a column is called so. Then it is like a file's unnamed column.
    is_asked = id_column is not None and id_column == frame.index.name and id_column not in names
    name = str(id_column) if is_asked else "" if has_ids or id_column else "node"
    return Cells(where, [name, *names], [arrow_column(frame.index.to_series()), *columns])


def _from_text(
    file: File, delimiter: str | None, decimal: str | None, id_column: str | int | None
) -> Cells:
    judges: list[Judge] = [partial(_has_id_name, id_column), differs_in_kind, _has_words]
    table = sniff(file, judges, delimiter)
    top = [*map(str.split, table.titles), *table.rows, table.names or []]
    if table.dialect.delimiter == SPACES and any(len(row) == 1 for row in top):
        table = sniff(file, judges, "\t")  # It is one column, of ids that may hold spaces.
    if not table.rows:
        return Cells(file.name, [], [])
    columns = text_columns(table)
    typed = partial(typed_column, file.name, table.dialect.delimiter, decimal, Spool())
    is_fsl = "coords_for_fdt_matrix" in file.name or re.match(_FSL_ROWS, file.start())
    if is_fsl and not table.names and len(columns) in (3, 4, 5):
        ids = to_arrow(np.arange(len(columns[0])) + 1)
        side = "column" if "tract_space" in file.name.rpartition("/")[2] else "row"
        return Cells(
            file.name, ["node", *_FSL_COLUMNS[: len(columns)]], [ids, *columns], typed, side
        )
    names = table.names or [f"column {n + 1}" for n in range(table.dialect.width)]
    return Cells(file.name, _unnamed_first(names), columns, typed)


def _unnamed_first(names: list[str]) -> list[str]:
    """pandas and R call a column that had no name Unnamed: 0 and ...1 when they read it back."""
    return ["", *names[1:]] if names[:1] in (["Unnamed: 0"], ["...1"]) else names


def _has_index(table: pa.Table) -> bool:
    """Whether pandas kept its index among the columns, where it comes last."""
    described = table.schema.pandas_metadata or {}
    return any(isinstance(name, str) for name in described.get("index_columns", []))


def _has_id_name(id_column: str | int | None, row: Row, below: Sequence[Row]) -> bool:
    known = (*NODE_IDS, "name", *([] if str(id_column or 1).isdecimal() else [squeezed(id_column)]))
    if len(row) > 1 and not row[0] and all(row[1:]):  # as pandas writes an index
        return len(row) == usual_width(below) or spans(row, below)
    is_new = not comes_again([cell for cell in row if not is_number(cell)], below)
    return any(squeezed(name) in known for name in row) and spans(row, below) and is_new


def _has_words(row: Row, below: Sequence[Row]) -> bool:
    is_new = not any(name in column(below, number) for number, name in enumerate(row))
    return len(row) > 1 and spans(row, below) and is_new and not any(map(is_number, row))
