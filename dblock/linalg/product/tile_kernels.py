"""The inner loops that cut a slab by its columns, and renumber them."""

import numpy as np
from numba import boolean, int32, int64, uint32, uint64, void

from dblock.runtime.compiled import kernel, prefetch, readonly


@kernel(void(readonly(int32), boolean[::1]))
def mark(columns: np.ndarray, marked: np.ndarray) -> None:
    for column in columns:
        marked[uint32(column)] = True


@kernel(int32[::1](readonly(int32), readonly(uint64), readonly(int32)))
def ranks(columns: np.ndarray, bits: np.ndarray, before: np.ndarray) -> np.ndarray:
    """For each column, how many bits are set before its own."""
    ranked = np.empty(len(columns), np.int32)
    for at in range(len(columns)):
        word, place = uint32(columns[at]) >> uint32(6), uint64(columns[at] & 63)
        lower = bits[word] & ((uint64(1) << place) - uint64(1))
        # Count the bits by pairs, then by fours and eights. The compiler knows this as a popcount.
        lower -= (lower >> uint64(1)) & uint64(0x5555555555555555)
        fours = uint64(0x3333333333333333)
        lower = (lower & fours) + ((lower >> uint64(2)) & fours)
        lower = (lower + (lower >> uint64(4))) & uint64(0x0F0F0F0F0F0F0F0F)
        ranked[at] = before[word] + int64((lower * uint64(0x0101010101010101)) >> uint64(56))
    return ranked


@kernel()
def spans_between(indptr: np.ndarray, indices: np.ndarray, start: int, stop: int) -> np.ndarray:
    """For each row, its first entry with a column from ``start``, and its first from ``stop``."""
    spans = np.empty((len(indptr) - 1, 2), np.int64)
    for row in range(len(spans)):
        columns = indices[indptr[row] : indptr[row + 1]]
        spans[row, 0] = indptr[row] + np.searchsorted(columns, start)
        spans[row, 1] = indptr[row] + np.searchsorted(columns, stop)
    return spans


@kernel()
def take_until(
    indptr: np.ndarray,
    indices: np.ndarray,
    stop: int,
    cursors: np.ndarray,
    taken_indptr: np.ndarray,
    taken: np.ndarray,
) -> None:
    """Copy each row's columns from its cursor until one reaches ``stop``, and move the cursor."""
    at = uint64(0)
    for row in range(len(cursors)):
        for line in range(3):
            prefetch(indices, cursors[min(row + 8, len(cursors) - 1)] + 16 * line)
        entry, end = uint64(cursors[row]), uint64(indptr[row + 1])
        while entry < end and indices[entry] < stop:
            taken[at] = indices[entry]
            at, entry = at + uint64(1), entry + uint64(1)
        cursors[row], taken_indptr[row + 1] = entry, at


@kernel()
def in_spans(values: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The values of the spans, end to end."""
    taken, at = np.empty((spans[:, 1] - spans[:, 0]).sum(), values.dtype), 0
    for row in range(len(spans)):
        for entry in range(spans[row, 0], spans[row, 1]):
            taken[uint64(at)] = values[uint64(entry)]
            at += 1
    return taken
