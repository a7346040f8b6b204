"""Whether a row is the header of an edge list."""

from collections.abc import Sequence
from functools import partial

from dblock.readers.edges.columns import is_no_weight
from dblock.readers.naming import is_never_end, known_pairs, names_direction, stems
from dblock.readers.options import Options
from dblock.readers.text.headers import Judge, Row, comes_again, differs_in_kind, spans
from dblock.readers.text.numbers import is_number
from dblock.readers.vocabulary import BOOKKEEPING, KINDS_OF_NODE, squeezed, words


def header_judges(options: Options) -> list[Judge]:
    return [partial(_has_known_names, options), _has_likely_names, differs_in_kind]


def _has_known_names(options: Options, row: Row, below: Sequence[Row]) -> bool:
    named = [n for n in (options.source, options.target, options.weight) if n is not None]
    named = [
        squeezed(name) for name in named if not str(name).isdecimal() and not is_no_weight(name)
    ]
    if named and set(named) <= set(map(squeezed, row[:1000])):
        return len(row) > 1
    return names_direction(row) and not any(map(is_number, row)) and not _are_ids(row, below)


def _are_ids(row: Row, below: Sequence[Row]) -> bool:
    """In a graph of words, from and to are nodes."""
    return comes_again(row, below) and not {"source", "target"} <= set(map(squeezed, row))


def _has_likely_names(row: Row, below: Sequence[Row]) -> bool:
    if not spans(row, below) or any(map(is_number, row)) or comes_again(row, below):
        return False
    if len(row) > 2 and any(map(is_never_end, row)):
        return True
    # The ends may come after a row's id.
    if len(row) > 2 and known_pairs(row)[:1] not in ([], [(0, 1)]):
        return len(row) > 3 or squeezed(row[0]) in BOOKKEEPING
    split = [words(name) for name in row[:2]]
    # n1 and n2 head the columns, unless n3 stands below.
    firsts = {name_words[0] for name_words in split if name_words}
    if any(firsts & set(words(cell)[:1]) for other in below[:50] for cell in other[:2]):
        return False
    if len(row) > 1 and all(KINDS_OF_NODE & stems(name) for name in row[:2]):
        return True
    # V1 and V2, or u and v, head longer ids. CD1 and CD2 are genes.
    is_bare = all(
        len(word) == 1 or word in ("row", "col", "column")
        for name_words in split
        for word in name_words
    )
    has_longer = any(
        len(cell) > 1 for other in below[:50] for cell in other[:2] if not is_number(cell)
    )
    return is_bare and has_longer and bool(known_pairs(row[:2]))
