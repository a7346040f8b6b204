"""A large delimited file of covariates, whose columns are read apart and a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import Column, to_arrow
from dblock.graph.build.entries import Entries
from dblock.readers.inputs import File
from dblock.readers.nodes.covariate_columns import likely_ids
from dblock.readers.nodes.covariate_parts import Numbers, tile_entries
from dblock.readers.text.dialect import Dialect
from dblock.readers.text.headers import Row, column, differs_in_kind, mostly_numbers, spans
from dblock.readers.text.numbers import MISSING, BadCell, decimal_mark, to_floats
from dblock.readers.text.sniffing import sniff
from dblock.readers.text.table import Share, Table, filled_rows, lengths
from dblock.readers.vocabulary import NODE_IDS, squeezed
from dblock.runtime.job import current_job, note

FEWEST_NUMBERS = 2  # columns. A table with fewer is little more than its ids and its text.


@dataclass(frozen=True)
class TextColumns:
    table: Table
    names: list[str]
    quantities: list[bool]
    mark: str | None
    heights: list[int]
    """The rows in each of the table's shares."""
    likely: list[Column]
    """The columns that may be the ids."""

    @classmethod
    def of(cls, file: File) -> "TextColumns | None":
        """One pass finds the ids and any text among the numbers. None if there are few numbers."""
        table = sniff(file, [_has_id_name, differs_in_kind])
        # Lines are as long as the table is wide, and a share's size goes by bytes.
        table = replace(table, line_bytes=min(table.line_bytes, 16))
        width, delimiter = table.dialect.width, table.dialect.delimiter
        names = table.names or [f"column {n + 1}" for n in range(width)]
        samples = [[c for c in column(table.rows, n) if c not in MISSING] for n in range(width)]
        numeric = [n for n, cells in enumerate(samples) if _are_numbers(cells)]
        if len(numeric) < FEWEST_NUMBERS:
            return None
        mark = decimal_mark([cell for n in numeric for cell in samples[n][:20]], delimiter)
        shares = table.shares(partial(_survey, likely_ids(names), numeric, mark))
        surveyed = current_job().map(_all_blocks, shares, phase="Reading covariates")
        ids, faults = zip(*(block for share in surveyed for block in share), strict=True)
        text = {place: fault for some in faults[::-1] for place, fault in some.items()}
        for place in sorted(text.keys() - likely_ids(names)):
            cause = f"In {file.name}, the {names[place]}{text[place]}"
            if "--decimal" in cause:
                raise InputError(f"{cause}.")
            note(f"{cause.partition('. ')[0]}, so that column is read as text.")
        quantities = np.isin(np.arange(width), [n for n in numeric if n not in text]).tolist()
        heights = [sum(len(own[0]) for own, _ in share) for share in surveyed]
        return cls(table, list(names), quantities, mark, heights, _stacked(ids))

    def ids(self) -> tuple[list[int], Any]:
        places = likely_ids(self.names)
        return places, pa.table(self.likely, [self.names[place] for place in places])

    def read(self, places: Sequence[int]) -> list[Column]:
        shares = current_job().map(_all_blocks, self.table.shares(partial(_cells, places)))
        columns = _stacked([block for share in shares for block in share])
        pairs = zip(places, columns, strict=True)
        return [_without_gaps(own) if self.quantities[place] else own for place, own in pairs]

    def numbers(self, places: Sequence[int]) -> Numbers:
        shares = self.table.shares(partial(_tile, places, self.mark))
        tops, n = np.cumsum([0, *self.heights[:-1]]).tolist(), sum(self.heights)
        parts = [partial(_entries, places, *pair) for pair in zip(shares, tops, strict=True)]
        return Numbers(parts, (n, len(self.names)), n * len(places))


def _has_id_name(row: Row, below: Sequence[Row]) -> bool:
    named = any(squeezed(name) in (*NODE_IDS, "name") for name in row)
    return (named or (len(row) > 1 and not row[0] and all(row[1:]))) and spans(row, below)


def _are_numbers(cells: list[str]) -> bool:
    """Digits with a leading zero are a code, such as 007."""
    padded = any(len(cell) > 1 and cell[0] == "0" for cell in cells)
    return not cells or (mostly_numbers(cells) and not (padded and all(map(str.isdecimal, cells))))


def _all_blocks(share: Share) -> list:
    return list(share())


def _stacked(blocks: Sequence[list[pa.Array]]) -> list[Column]:
    """Whole columns, with null for an empty cell."""
    columns = (pa.concat_arrays(list(cells)) for cells in zip(*blocks, strict=True))
    return [pc.if_else(to_arrow(lengths(own) > 0), own, None) for own in columns]


def _cells(places: Sequence[int], dialect: Dialect, block: bytes) -> list[pa.Array]:
    cells = filled_rows(dialect.cells(block, range(dialect.width)))
    return [cells[place] for place in places]


def _survey(
    ids: list[int], numeric: list[int], mark: str | None, dialect: Dialect, block: bytes
) -> tuple[list[pa.Array], dict[int, str]]:
    """A block's likely ids, and what is wrong in each column that is not all numbers."""
    cells, faults = _cells(range(dialect.width), dialect, block), {}
    groups = [numeric]
    while groups:  # A group that fails is halved.
        group = groups.pop()
        try:
            _floats([cells[place] for place in group], mark, dialect)
        except BadCell as fault:
            if len(group) == 1:
                faults[group[0]] = f" {str(fault).strip()}"
            else:
                groups += [group[: len(group) // 2], group[len(group) // 2 :]]
    return [cells[place] for place in ids], faults


def _tile(places: Sequence[int], mark: str | None, dialect: Dialect, block: bytes) -> np.ndarray:
    return _floats(_cells(places, dialect, block), mark, dialect).reshape(len(places), -1).T


def _floats(columns: list[pa.Array], mark: str | None, dialect: Dialect) -> np.ndarray:
    cells = _without_gaps(pa.concat_arrays(columns)).fill_null("nan")
    return to_floats(cells, mark, "", dialect.delimiter)


def _without_gaps(cells: Column) -> Column:
    return pc.if_else(pc.is_in(cells, pa.array(MISSING, cells.type)), None, cells)


def _entries(places: Sequence[int], share: Share[np.ndarray], top: int) -> Iterator[Entries]:
    for tile in share():
        yield from tile_entries(tile, top, places)
        top += len(tile)
