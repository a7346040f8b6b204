"""Tables whose columns are read apart: a few whole, and those of numbers in parts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from dblock.graph.arrow import Column, arrow_column
from dblock.graph.build.entries import Entries
from dblock.readers.edges.arrow_files import open_columnar
from dblock.readers.inputs import File
from dblock.readers.nodes.covariate_parts import BATCH_CELLS, Numbers, as_floats, tile_entries
from dblock.readers.vocabulary import NODE_IDS, squeezed

COLUMNS_PER_PART = 16  # Parquet's reader holds a page or two of each.


class Columns(Protocol):
    @property
    def names(self) -> list[str]: ...

    @property
    def quantities(self) -> list[bool]:
        """Which columns hold numbers."""

    def ids(self) -> tuple[list[int], Any]:
        """The places of the columns that may be the ids, and a table of those and of any index."""

    def read(self, places: Sequence[int]) -> list[Column]: ...

    def numbers(self, places: Sequence[int]) -> Numbers:
        """A matrix as wide as the table, in which only these columns are filled."""


def likely_ids(names: Sequence[str]) -> list[int]:
    """The first column, the second if the first has no name, and those with the name of an id."""
    leading = 2 if names[:1] in ([""], ["Unnamed: 0"], ["...1"]) else 1
    return [n for n, name in enumerate(names) if n < leading or squeezed(name) in NODE_IDS]


def is_quantity(kind: pa.DataType) -> bool:
    tests = ("is_integer", "is_floating", "is_boolean", "is_decimal", "is_temporal", "is_null")
    return any(getattr(pa.types, test)(kind) for test in tests)


@dataclass(frozen=True)
class ObjectColumns:
    """An Arrow table, or a pandas or dask frame, which is computed a partition at a time."""

    table: Any

    @cached_property
    def names(self) -> list[str]:
        is_arrow = isinstance(self.table, pa.Table)
        return list(map(str, self.table.column_names if is_arrow else self.table.columns))

    @cached_property
    def quantities(self) -> list[bool]:
        if _is_lazy(self.table):
            return [kind.kind in "biufmM" for kind in self.table.dtypes]
        return [is_quantity(_column(self.table, n).type) for n in range(len(self.names))]

    def ids(self) -> tuple[list[int], Any]:
        places = likely_ids(self.names)
        return places, self._select(places)

    def read(self, places: Sequence[int]) -> list[Column]:
        chosen = self._select(places)
        return [_column(chosen, number) for number in range(len(places))]

    def numbers(self, places: Sequence[int]) -> Numbers:
        shape = len(self.table), len(self.names)
        parts = [partial(self._entries, places)]
        return Numbers(parts, shape, shape[0] * len(places), in_client=True)

    def _select(self, places: Sequence[int]) -> Any:
        if isinstance(self.table, pa.Table):
            return self.table.select(places)
        return _computed(self.table.iloc[:, list(places)])

    def _entries(self, places: Sequence[int]) -> Iterator[Entries]:
        top = 0
        for rows in map(_computed, self.table.partitions if _is_lazy(self.table) else [self.table]):
            for place in places:
                yield from tile_entries(as_floats(_column(rows, place))[:, None], top, [place])
            top += len(rows)


@dataclass(frozen=True)
class ParquetColumns:
    file: File
    schema: pa.Schema
    heights: list[int]
    """The rows in each row group."""

    @classmethod
    def of(cls, file: File) -> "ParquetColumns":
        with open_columnar(file := file.unpacked()) as parquet:
            groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
            return cls(file, parquet.schema_arrow, [group.num_rows for group in groups])

    @cached_property
    def _index(self) -> list[str]:
        """The columns in which pandas kept its index."""
        described = (self.schema.pandas_metadata or {}).get("index_columns", [])
        return [name for name in described if isinstance(name, str)]

    @cached_property
    def names(self) -> list[str]:
        return [name for name in self.schema.names if name not in self._index]

    @property
    def quantities(self) -> list[bool]:
        return [is_quantity(field.type) for field in self.schema if field.name not in self._index]

    def ids(self) -> tuple[list[int], Any]:
        places = likely_ids(self.names)
        with open_columnar(self.file) as parquet:
            table = parquet.read([*(self.names[place] for place in places), *self._index])
            return places, table.to_pandas() if self._index else table

    def read(self, places: Sequence[int]) -> list[Column]:
        with open_columnar(self.file) as parquet:
            return [parquet.read([self.names[place]])[0] for place in places]

    def numbers(self, places: Sequence[int]) -> Numbers:
        named, n = [(place, self.names[place]) for place in places], sum(self.heights)
        # A wide file's footer is slow to parse, so a part takes many groups of columns in turn.
        width = max(COLUMNS_PER_PART, 16 * BATCH_CELLS // max(n, 1))
        parts = [
            partial(_parquet_entries, self.file, named[first : first + width])
            for first in range(0, len(named), width)
        ]
        return Numbers(parts, (n, len(self.names)), n * len(places))


def _parquet_entries(file: File, named: list[tuple[int, str]]) -> Iterator[Entries]:
    with open_columnar(file) as parquet:
        for first in range(0, len(named), COLUMNS_PER_PART):
            places, names = zip(*named[first : first + COLUMNS_PER_PART], strict=True)
            top, height = 0, BATCH_CELLS // COLUMNS_PER_PART
            for batch in parquet.iter_batches(height, columns=list(names), use_threads=False):
                tile = np.column_stack([as_floats(batch[name]) for name in names])
                yield from tile_entries(tile, top, places)
                top += len(batch)


def _column(table: Any, place: int) -> Column:
    return table[place] if isinstance(table, pa.Table) else arrow_column(table.iloc[:, place])


def _is_lazy(table: Any) -> bool:
    return hasattr(type(table), "partitions")


def _computed(table: Any) -> Any:
    return table.compute() if _is_lazy(table) else table
