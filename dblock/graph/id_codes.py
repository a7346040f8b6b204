"""A number from 0 for each distinct id of a column, found in bounded memory."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dblock.graph.arrow import Column, release_unused, to_arrow, to_numpy
from dblock.graph.id_ranges import by_range
from dblock.graph.spool import is_text, pieces

# The first level of the hash table has at least this many slots an id, so that four in five ids
# settle there. A large table has only so many spare slots, to save memory.
SLOTS_PER_ID, MOST_SPARE_SLOTS = 4, 2**22 - 1
_STEP = 2**16  # ids hashed at a time, so that the temporaries stay in the cache


def codes_of(ids: pa.ChunkedArray) -> tuple[int, np.ndarray]:
    """How many distinct ids there are, and the place of each id among them."""
    codes = np.empty(len(ids), np.int32)
    count = sum(map(len, distinct_parts(ids, codes)))
    release_unused()
    return count, codes


def distinct_parts(ids: pa.ChunkedArray, codes: np.ndarray) -> Iterator[pa.Array]:
    """Yield the distinct ids, and fill ``codes`` with each id's place among them.

    Every id of a part is less than those of the next. Integers come as one sorted part.
    """
    if not len(ids):
        return
    if not is_text(ids.type):
        yield _distinct_integers(ids, codes)
        return
    count = 0
    for rows, some_ids in by_range(ids):
        if len(rows):
            chunks = some_ids.dictionary_encode().chunks
            codes[rows] = np.concatenate([to_numpy(chunk.indices) for chunk in chunks]) + count
            count += len(chunks[-1].dictionary)
            yield chunks[-1].dictionary


def _distinct_integers(ids: Column, codes: np.ndarray) -> pa.Array:
    """A sort and a perfect hash take half the time of Arrow's hash table, and less memory."""
    distinct = np.concatenate([to_numpy(piece) for piece in pieces(ids)])
    distinct.sort()
    fresh = np.ones(len(distinct), bool)
    np.not_equal(distinct[1:], distinct[:-1], out=fresh[1:])
    distinct = distinct[fresh]
    levels, done = _perfect_hash(distinct), 0
    for piece in pieces(ids):
        for some in np.split(to_numpy(piece), range(_STEP, len(piece), _STEP)):
            codes[done : done + len(some)] = _look_up(some, levels)
            done += len(some)
    return to_arrow(distinct)


def _perfect_hash(ids: np.ndarray) -> list[np.ndarray]:
    """Tables of the ids' places. Ids that share a slot at one level leave it -1, and go on."""
    levels: list[np.ndarray] = []
    places = np.arange(len(ids), dtype=np.int32)
    while len(places):
        least = min(SLOTS_PER_ID * len(places), len(places) + MOST_SPARE_SLOTS)
        table = np.full(1 << least.bit_length(), -1, np.int32)
        slots = _slots(ids, len(levels), len(table))
        table[slots] = places
        table[slots[table[slots] != places]] = -1
        unsettled = np.flatnonzero(table[slots] < 0)
        ids, places = ids[unsettled], places[unsettled]
        levels.append(table)
    return levels


def _slots(ids: np.ndarray, level: int, size: int) -> np.ndarray:
    # Multiply and shift, by another odd number at each level.
    slots = ids.view(np.uint64) * np.uint64(pow(0x9E3779B97F4A7C15, level + 1, 2**64))
    slots >>= np.uint64(65 - size.bit_length())
    return slots.view(np.int64)


def _look_up(ids: np.ndarray, levels: list[np.ndarray], level: int = 0) -> np.ndarray:
    places = levels[level].take(_slots(ids, level, len(levels[level])))
    if len(unsettled := np.flatnonzero(places < 0)):
        places[unsettled] = _look_up(ids[unsettled], levels, level + 1)
    return places
