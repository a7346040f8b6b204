"""Whether a column of a text file holds numbers, and those numbers."""

from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import Column, text_array, to_arrow
from dblock.graph.ids import TEXT, as_ids
from dblock.graph.spool import Spool, pieces
from dblock.readers.text.headers import mostly_numbers
from dblock.readers.text.numbers import MISSING, AmbiguousNumber, BadNumber, decimal_mark, to_floats
from dblock.runtime.job import note

SAMPLE_CELLS = 1000


def typed_column(
    where: str, delimiter: str, decimal: str | None, spool: Spool, name: str, cells: Column
) -> Column:
    """Integers or floats if all the cells that are there are, and text otherwise."""
    firsts = (cell for _, some in _filled(cells) for cell in some[:SAMPLE_CELLS].to_pylist())
    if not mostly_numbers(sample := list(islice(firsts, SAMPLE_CELLS))):
        return cells
    numbers = _integers(cells)
    # Digits that are no plain integer are a code, such as 007.
    if numbers is None and not all(map(str.isdecimal, sample)):
        mark = decimal or decimal_mark(sample, delimiter)
        numbers = _floats(cells, mark, f"In {where}, the {name}", delimiter)
    return cells if numbers is None else spool.keep(pa.concat_arrays(numbers))


def _integers(cells: Column) -> list[pa.Array] | None:
    parts = []
    for is_filled, some in _filled(cells):
        if (values := as_ids(some)).type == TEXT:
            return None
        parts.append(_spread(values, is_filled))
    return parts


def _floats(cells: Column, mark: str | None, what: str, delimiter: str) -> list[pa.Array] | None:
    try:
        return [
            _spread(to_arrow(to_floats(some, mark, what, delimiter)), is_filled)
            for is_filled, some in _filled(cells)
        ]
    except AmbiguousNumber as error:
        raise InputError(f"{error}.") from None
    except BadNumber as error:
        note(f"{error.fault}, so that column is read as text.")
        return None


def _filled(cells: Column) -> Iterator[tuple[pa.Array, pa.Array]]:
    """For each piece of a column, which of its cells hold something, and those cells."""
    missing = text_array([spelling.encode() for spelling in MISSING]).cast(cells.type)
    for piece in pieces(cells):
        is_missing = pc.or_kleene(piece.is_null(), pc.is_in(piece, missing))
        is_filled = pc.invert(is_missing)
        yield is_filled, piece.filter(is_filled)


def _spread(values: pa.Array, is_filled: pa.Array) -> pa.Array:
    return pc.replace_with_mask(pa.nulls(len(is_filled), values.type), is_filled, values)
