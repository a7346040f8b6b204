"""Columns with a row a node, which are read a chunk at a time if they are large."""

import json
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.graph.arrow import to_arrow, to_numpy, whole
from dblock.graph.nodes import CHUNK_ROWS, write_column
from dblock.runtime.scratch import Scratch
from dblock.storage import files, manifest
from dblock.storage.arrays import ZarrArray, write_group

MOST_HELD_CELLS = 2**20  # A stored table with no more is read at once.


@dataclass(frozen=True, eq=False)
class StoredColumn:
    """A column of a table that `write_table` wrote. It slices as Arrow's own do."""

    url: str
    length: int
    numbers: ZarrArray | None
    """None for text."""
    gaps: ZarrArray | None
    scratch: Scratch | None = None
    """The space that holds a private copy, and goes with its last column."""

    @classmethod
    def open(cls, url: str, scratch: Scratch | None = None) -> "StoredColumn":
        stated = json.loads(files.read_bytes(f"{url}/zarr.json"))
        numbers = None if stated["data_type"] == "string" else ZarrArray.open(url)
        has_gaps = manifest.attributes(f"{url}_missing") is not None
        gaps = ZarrArray.open(f"{url}_missing") if has_gaps else None
        return cls(url, stated["shape"][0], numbers, gaps, scratch)

    def __len__(self) -> int:
        return self.length

    @property
    def type(self) -> pa.DataType:
        return pa.from_numpy_dtype(self.numbers.dtype) if self.numbers else pa.large_string()

    def slice(self, start: int, length: int) -> pa.Array:
        rows = slice(start, start + length)
        gaps = self.gaps[rows] if self.gaps else None
        if self.numbers:
            values = self.numbers[rows]
            return to_arrow(values) if gaps is None else pa.array(values, mask=gaps)
        import zarr

        text: Any = zarr.open_array(self.url, mode="r")[rows]
        return pa.array(text.astype(object), self.type, mask=gaps)

    def copy(self, url: str) -> None:
        """Write the column's files elsewhere, without decoding them."""
        for ending in ("", "_missing") if self.gaps else ("",):
            chunks = [f"c/{name}" for name in files.names_in(f"{self.url}{ending}/c")]
            for name in "zarr.json", *chunks:
                content = files.read_bytes(f"{self.url}{ending}/{name}")
                files.write_bytes(f"{url}{ending}/{name}", content)

    def __reduce__(self) -> tuple[Any, ...]:
        return pa.chunked_array, (list(_pieces(self)),)  # A pickle must outlive the scratch space.


@dataclass(frozen=True, eq=False)
class Columns:
    """Named columns of one length. Each is Arrow's, or a `StoredColumn`."""

    named: dict[str, Any]

    @classmethod
    def of(cls, table: "pa.Table | Columns") -> "Columns":
        if isinstance(table, Columns):
            return table
        return cls(dict(zip(table.column_names, table.columns, strict=True)))

    @classmethod
    def open(cls, url: str) -> "Columns":
        """A stored table, which then outlives its store: in memory, or if large in scratch."""
        names = (manifest.attributes(url) or {})["columns"]
        stored = cls({name: StoredColumn.open(f"{url}/{i}") for i, name in enumerate(names)})
        if len(stored) * len(names) <= MOST_HELD_CELLS:
            return cls.of(stored.table)
        scratch = Scratch()
        stored.save(url := scratch.new("columns"))
        return cls({name: StoredColumn.open(f"{url}/{i}", scratch) for i, name in enumerate(names)})

    def save(self, url: str) -> None:
        write_group(url, {"columns": self.names})
        for number, column in enumerate(self.named.values()):
            if isinstance(column, StoredColumn):
                column.copy(f"{url}/{number}")
            else:
                write_column(f"{url}/{number}", column)

    @property
    def names(self) -> list[str]:
        return list(self.named)

    def __len__(self) -> int:
        return len(next(iter(self.named.values()), ()))

    def __contains__(self, name: str) -> bool:
        return name in self.named

    def __getitem__(self, name: str) -> pa.ChunkedArray:
        """One column, whole."""
        column = self.named[name]
        if isinstance(column, StoredColumn):
            return pa.chunked_array(list(_pieces(column)), column.type)
        return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])

    def __or__(self, other: "Columns") -> "Columns":
        return Columns(self.named | other.named)

    def select(self, names: Iterable[str]) -> "Columns":
        return Columns({name: self.named[name] for name in names})

    def beside(self, other: "Columns") -> "Columns":
        """All the columns of both. One of ``other`` whose name is taken gets another."""
        named = dict(self.named)
        for name, column in other.named.items():
            named[free_name(name, named)] = column
        return Columns(named)

    @cached_property
    def table(self) -> pa.Table:
        """All of it, in memory."""
        return pa.Table.from_arrays([self[name] for name in self.named], self.names)

    def head(self, rows: int) -> pa.Table:
        return self._rows(0, rows)

    def parts(self) -> Iterator[pa.Table]:
        """Consecutive runs of rows."""
        return (self._rows(start, CHUNK_ROWS) for start in range(0, max(len(self), 1), CHUNK_ROWS))

    def pieces(self, name: str) -> Iterator[pa.Array]:
        """One column, in the same runs."""
        return _pieces(self.named[name])

    def take(self, name: str, rows: np.ndarray) -> pa.Array:
        """Some rows of a column, in the order given."""
        column, (distinct, places) = self.named[name], np.unique(rows, return_inverse=True)
        found = [pa.nulls(0, column.type)]
        for start in np.unique(distinct // CHUNK_ROWS).tolist():
            inside = distinct[distinct // CHUNK_ROWS == start] % CHUNK_ROWS
            found.append(whole(column.slice(start * CHUNK_ROWS, CHUNK_ROWS).take(to_arrow(inside))))
        return pa.concat_arrays(found).take(to_arrow(places))

    def numbers(self, name: str) -> np.ndarray:
        """A column of numbers without gaps."""
        return to_numpy(self[name])

    def _rows(self, start: int, length: int) -> pa.Table:
        arrays = [column.slice(start, length) for column in self.named.values()]
        return pa.Table.from_arrays(arrays, self.names)


def free_name(name: str, taken: Container[str]) -> str:
    """A node column's name in a table that may have one like it: ``size`` gives ``size_node``."""
    while name in taken:
        name += "_node"
    return name


def _pieces(column: Any) -> Iterator[pa.Array]:
    return (whole(column.slice(start, CHUNK_ROWS)) for start in range(0, len(column), CHUNK_ROWS))
