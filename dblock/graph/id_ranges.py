"""Many ids as ranges of their sorted order, each small enough to number or to sort in memory."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import Column, to_arrow, to_numpy, whole
from dblock.graph.spool import cell_bytes, gather, is_text, pieces

RANGE_BYTES = 100_000_000
"""The memory that numbering the ids of one task's range should take."""

SAMPLES_PER_RANGE = 128  # Ranges then differ in size by about a tenth.
INTEGER_BYTES = 40  # an integer, its sorted copy, and its slots in a hash table
TEXT_BYTES = 80  # the slots of a text in Arrow's hash table, beside two copies of it

# One process takes smaller ranges in turn. They grow with the column, so that its length adds no
# passes over it.
LEAST_STEP_BYTES, STEP_BYTES_PER_ID = 2**25, 12


def sample_ids(ids: Column, rng: np.random.Generator, range_bytes: int | None = None) -> pa.Array:
    """`SAMPLES_PER_RANGE` ids for each range that these would fill."""
    step = (range_bytes or RANGE_BYTES) / SAMPLES_PER_RANGE
    samples = []
    for piece in pieces(ids):
        if is_text(ids.type):
            ends = np.cumsum(2 * cell_bytes(piece) + TEXT_BYTES, dtype=np.int64)
        else:
            ends = INTEGER_BYTES * np.arange(1, len(piece) + 1)
        marks = step * np.arange(ends[-1] // step + 1)
        marks += step * rng.random(len(marks))
        samples.append(piece.take(to_arrow(np.searchsorted(ends, marks[marks < ends[-1]]))))
    return whole(pa.chunked_array(samples, ids.type))


def splitters_of(samples: Sequence[pa.Array]) -> pa.Array:
    """The first id of each range but the first, from what `sample_ids` gave."""
    sample = pa.concat_arrays(samples)
    count = -(-len(sample) // SAMPLES_PER_RANGE)
    places = np.arange(1, count) * len(sample) // max(count, 1)
    return sample.take(pc.sort_indices(sample).take(to_arrow(places))).unique()


def ranges_of(ids: Column, splitters: pa.Array) -> np.ndarray:
    """The number of the range in which each id lies."""
    ranges = [_search(splitters, piece) for piece in pieces(ids)]
    return np.concatenate(ranges, dtype=np.min_scalar_type(len(splitters)), casting="unsafe")


def by_range(ids: Column) -> Iterator[tuple[np.ndarray, Column]]:
    """For each range in order, the rows of a column that lie in it, and their ids."""
    size = max(LEAST_STEP_BYTES, STEP_BYTES_PER_ID * len(ids))
    sample = sample_ids(ids, np.random.default_rng(0), size)
    if not len(splitters := splitters_of([sample])):
        yield np.arange(len(ids)), ids
        return
    ranges = ranges_of(ids, splitters)
    for number in range(len(splitters) + 1):
        rows = np.flatnonzero(ranges == number)
        yield rows, gather(ids, rows)


def sorted_order(ids: Column) -> np.ndarray:
    """The rows of a column in the order of their ids."""
    orders = [rows[to_numpy(pc.sort_indices(whole(some_ids)))] for rows, some_ids in by_range(ids)]
    return np.concatenate(orders)


def _search(splitters: pa.Array, ids: pa.Array) -> np.ndarray:
    """How many splitters are at most each id. Text takes one binary search for all ids at once."""
    if not is_text(ids.type):
        return np.searchsorted(to_numpy(splitters), to_numpy(ids), "right")
    counts = np.zeros(len(ids), np.int32)
    for bit in reversed(range(len(splitters).bit_length())):
        tried = np.minimum(counts + (1 << bit), len(splitters))
        is_past = to_numpy(pc.greater_equal(ids, splitters.take(to_arrow(tried - 1))))
        counts += is_past * (tried - counts)
    return counts
