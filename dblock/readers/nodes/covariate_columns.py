"""A table of covariates, whose columns are taken apart: a few whole, and the numbers in parts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from dblock.graph.arrow import Column, arrow_column
from dblock.graph.build.entries import Entries
from dblock.readers.nodes.covariate_parts import Numbers, as_floats, tile_entries
from dblock.readers.vocabulary import NODE_IDS, squeezed
from dblock.runtime.mapped import release_pages

_QUANTITIES = ("is_integer", "is_floating", "is_boolean", "is_decimal", "is_temporal", "is_null")


@dataclass(frozen=True)
class CovariateTable:
    """An Arrow table, or a pandas or dask frame, which is computed a partition at a time."""

    table: Any

    @cached_property
    def names(self) -> list[str]:
        is_arrow = isinstance(self.table, pa.Table)
        return list(map(str, self.table.column_names if is_arrow else self.table.columns))

    @cached_property
    def quantities(self) -> list[bool]:
        """Which columns hold numbers."""
        if _is_lazy(self.table):
            return [kind.kind in "biufmM" for kind in self.table.dtypes]
        kinds = (_column(self.table, place).type for place in range(len(self.names)))
        return [any(getattr(pa.types, test)(kind) for test in _QUANTITIES) for kind in kinds]

    def ids(self) -> tuple[list[int], Any]:
        """The places of the columns that may be the ids, and a table of those and of any index."""
        leading = 2 if self.names[:1] in ([""], ["Unnamed: 0"], ["...1"]) else 1
        places = [
            n for n, name in enumerate(self.names) if n < leading or squeezed(name) in NODE_IDS
        ]
        return places, self._select(places)

    def read(self, places: Sequence[int]) -> list[Column]:
        chosen = self._select(places)
        return [_column(chosen, number) for number in range(len(places))]

    def numbers(self, places: Sequence[int]) -> Numbers:
        """A matrix as wide as the table, in which only these columns are filled."""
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
                release_pages()
            top += len(rows)


def _column(table: Any, place: int) -> Column:
    return table[place] if isinstance(table, pa.Table) else arrow_column(table.iloc[:, place])


def _is_lazy(table: Any) -> bool:
    return hasattr(type(table), "partitions")


def _computed(table: Any) -> Any:
    return table.compute() if _is_lazy(table) else table
