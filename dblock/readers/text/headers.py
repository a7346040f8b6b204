"""Which row of a sample is its header, if any, and which rows above it are titles."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from dblock.readers.text.numbers import MISSING, is_number

MOST_TITLES = 30

Row = list[str]
Judge = Callable[[Row, Sequence[Row]], bool]
"""Whether a row is the header of the rows below it."""


def find_start(rows: Sequence[Row], judges: Sequence[Judge]) -> tuple[int, bool]:
    """The first row that is no title, and whether it is a header. Earlier judges are surer."""
    for judge in judges:
        for start in range(_count_titles(rows, is_sure=judge is judges[0]) + bool(rows)):
            if judge(rows[start], rows[start + 1 :]):
                return start, True
    titles = _count_titles(rows, is_sure=False)
    # With no header to go by, a row of two words is an edge unless the ids below are numbers.
    start = 0
    while start < titles and _is_caption(rows[start], rows[start + 1 :]):
        start += 1
    return start, False


def usual_width(rows: Sequence[Row]) -> int:
    """The most common number of cells; of two as common, the greater."""
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def column(rows: Sequence[Row], number: int) -> list[str]:
    """The cells of a column that are not empty."""
    return [row[number] for row in rows if number < len(row) and row[number]]


def mostly_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_number, cells[:200])) > len(cells[:200])


def spans(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row has a cell for each column that is in use, but for one of row names."""
    used = usual_width([[cell for cell in other if cell] for other in below])
    return sum(map(bool, row)) >= max(used - 1, min(used, 2), 1)


def comes_again(row: Row, below: Sequence[Row]) -> bool:
    """Whether a cell of a row stands in another. A header may be repeated, but only whole."""
    cells = set(row) - {""}
    return any(other != row and not cells.isdisjoint(other) for other in below)


def differs_in_kind(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row is all words, above numbers or above ids that have digits."""
    if not below or not spans(row, below) or any(map(is_number, row)) or comes_again(row, below):
        return False
    if any(cell and cell in MISSING for cell in row):
        return False
    columns = [column(below, number) for number in range(min(len(row), 50))]
    if all(map(mostly_numbers, columns[:2])) and differs_in_kind(below[0], below[1:]):
        return False  # It is a title, with as many words as the header.
    if any(mostly_numbers(cells) for name, cells in zip(row, columns, strict=False) if name):
        return True
    digit = re.compile(r"\d").search
    ids = [cell for cells in columns[:2] for cell in cells]
    return len(below) > 2 and all(map(digit, ids)) and not any(map(digit, row[:2]))


def _count_titles(rows: Sequence[Row], *, is_sure: bool) -> int:
    """How many rows could be titles. A pair of words can be one only above a sure header."""
    body = {_pattern(row) for row in rows[MOST_TITLES:][:50] or rows[-1:]}
    # The last row may be a total, and unlike the others.
    repeats = Counter(map(_pattern, rows))
    body |= {pattern for pattern, count in repeats.items() if count > max(len(rows) / 2, 3)}
    for count, row in enumerate(rows[: min(MOST_TITLES, len(rows) - 1)]):
        first = next(cell for cell in row if cell)
        is_id = any(first in other[:3] for other in rows[count + 1 :] if other != row)
        is_like_body = _pattern(row) in body and sum(map(bool, row)) > 1
        if is_number(first) or is_id or (is_like_body and (len(row) > 2 or not is_sure)):
            return count
    return max(min(MOST_TITLES, len(rows) - 1), 0)


def _pattern(row: Row) -> tuple[bool | None, ...]:
    """Which cells are numbers, words or empty."""
    return tuple(is_number(cell) if cell else None for cell in row[:20])


def _is_caption(row: Row, below: Sequence[Row]) -> bool:
    filled = sum(map(bool, row))
    if filled == 1:
        return usual_width(below) > 1
    return len(row) != usual_width(below) and mostly_numbers(column(below, 0))
