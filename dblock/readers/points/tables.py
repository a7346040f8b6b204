"""A table with a row a point: text, Parquet, Feather, a workbook or a frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import is_number, to_arrow
from dblock.graph.ids import as_id_column, restored
from dblock.graph.spool import is_text
from dblock.readers.nodes.cells import Cells
from dblock.readers.nodes.covariate_columns import CovariateTable
from dblock.readers.nodes.covariates import listed
from dblock.readers.options import Options
from dblock.readers.points.matrices import as_points
from dblock.readers.source import Source, check_distinct
from dblock.readers.text.headers import mostly_numbers
from dblock.readers.vocabulary import NODE_IDS, squeezed
from dblock.runtime.job import note

_LABELS = ("label", "class", "cluster", "target")


def read_point_table(data: Any, options: Options) -> Source:
    """Columns of numbers are coordinates. Other columns, and any of labels, are node columns."""
    options.allow("a table of points", "decimal", "format")
    if isinstance(data, list):
        parts = [Cells.of_file(file, options.decimal, None) for file in data]
    else:
        frames = data.partitions if hasattr(type(data), "partitions") else None
        frames = [frame.compute() for frame in frames] if frames is not None else [data]
        parts = [Cells.of(frame, None, None, "The table") for frame in frames]
    cells = _without_total(_without_numbering(_joined(parts)))
    names, columns = cells.names, list(map(cells.typed, cells.names, cells.columns))
    place = _id_place(names, columns)
    ids = np.arange(len(columns[0])) if place is None else cells.columns[place]
    nodes = {"node": to_arrow(ids) if place is None else restored(as_id_column(ids))}
    check_distinct(nodes["node"], cells.where)
    coordinates = []
    for number, (name, column) in enumerate(zip(names, columns, strict=True)):
        if number == place or not name or column.null_count == len(column):
            continue
        is_quantity = is_number(column.type) or pa.types.is_boolean(column.type)
        if is_quantity and squeezed(name) not in _LABELS:
            coordinates.append(number)
        elif not is_quantity and _is_damaged(column):
            raise InputError(f"In {cells.where}, {name} holds numbers and text. Correct the text.")
        else:
            nodes.setdefault(name, column)
    if not coordinates:
        raise InputError(f"{cells.where} has no column of numbers. Give a column a coordinate.")
    note(f"The points' coordinates are {listed([names[number] for number in coordinates])}.")
    table = pa.table([columns[number] for number in coordinates], list(map(str, coordinates)))
    numbers = CovariateTable(table).numbers(range(len(coordinates)))
    matrix = Source(numbers.parts, [pa.table(nodes)], cells=table.shape)
    return as_points(matrix, options, in_client=True)


def _joined(parts: Sequence[Cells]) -> Cells:
    first, *others = parts
    if not first.columns or not len(first.columns[0]):
        raise InputError(f"{first.where} is empty. It needs a row for each point.")
    if not others:
        return first
    for other in others:
        if other.names != first.names:
            raise InputError(
                f"{other.where} has other columns than {first.where}. Make them alike."
            )
    keys = list(map(str, range(len(first.names))))
    tables = [pa.table(part.columns, keys) for part in parts]
    return replace(first, columns=pa.concat_tables(tables, promote_options="permissive").columns)


def _without_numbering(cells: Cells) -> Cells:
    """pandas heads columns that have no names 0, 1, 2 and so on."""
    top, width = [str(column[0]) for column in cells.columns], len(cells.columns)
    if cells.names[0] != "column 1" or width < 2 or top != list(map(str, range(width))):
        return cells
    note(f"The first row of {cells.where} only numbers its columns, and is no point.")
    return replace(cells, columns=[column[1:] for column in cells.columns])


def _without_total(cells: Cells) -> Cells:
    last = (squeezed(str(column[-1])) for column in cells.columns[:2])
    if not {"total", "grandtotal", "sum"}.intersection(last):
        return cells
    note(f"The last row of {cells.where} is a total, and is no point.")
    return replace(cells, columns=[column[:-1] for column in cells.columns])


def _id_place(names: list[str], columns: list[Any]) -> int | None:
    """A column that is called so, or a first one with no name, or else one of distinct text."""
    for place, name in enumerate(names):
        if squeezed(name) in NODE_IDS:
            return place
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        is_names = is_text(column.type) and not column.null_count and not _is_damaged(column)
        if not (place or name) or (is_names and len(column.unique()) == len(column)):
            return place
    return None


def _is_damaged(column: Any) -> bool:
    """Whether a column of text is nearly all numbers, and not codes such as 007."""
    sample = [str(cell) for cell in column[:1000].drop_null().to_pylist()]
    return mostly_numbers(sample) and not all(map(str.isdecimal, sample))
