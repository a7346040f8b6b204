"""Tables with a row a node, put side by side without copying them."""

from collections.abc import Container
from typing import Any

import pyarrow as pa


def by_name(table: pa.Table) -> dict[str, pa.ChunkedArray]:
    return dict(zip(table.column_names, table.columns, strict=True))


def table_of(columns: dict[str, Any]) -> pa.Table:
    """From Arrow's columns. `pyarrow.table` would import pandas."""
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def beside(first: pa.Table, second: pa.Table) -> pa.Table:
    """All the columns of both. One of the second whose name is taken gets a `free_name`."""
    columns = by_name(first)
    for name, column in by_name(second).items():
        columns[free_name(name, columns)] = column
    return table_of(columns)


def free_name(name: str, taken: Container[str]) -> str:
    """A node column's name in a table that may have one like it: ``size`` gives ``size_node``."""
    while name in taken:
        name += "_node"
    return name
