"""DistinctColumns of a symmetric matrix that are equal once they have unit length.

Two equal columns represent each other exactly and nothing else, so that they would be cut off
from their cluster. Only the first of them is regressed, and the others share its label.
"""

from dataclasses import dataclass, replace

import numpy as np

from dblock.graph.csr import Slab
from dblock.graph.graph import Graph

DROPPED_BITS = 8  # of a float32's 24, so that rounding seldom tells multiples of a column apart


@dataclass(frozen=True)
class DistinctColumns:
    norms: np.ndarray
    originals: np.ndarray
    """For each column, the first that equals it."""

    @property
    def distinct(self) -> np.ndarray:
        """True for the first of each set of equal columns, unless they are empty."""
        return (self.originals == np.arange(len(self.norms))) & (self.norms > 0)


def find_equal_columns(graph: Graph) -> DistinctColumns:
    parts = graph.adjacency.map(_norms_and_hashes, graph.row_cuts)
    norms, hashes = map(np.concatenate, zip(*parts, strict=True))
    _, firsts, kinds = np.unique(hashes, return_index=True, return_inverse=True)
    return DistinctColumns(norms, firsts[kinds])


def squared_norms(slab: Slab) -> np.ndarray:
    """The sum of squares of each row."""
    if slab.weights is None:
        return slab.row_sums()
    return replace(slab, weights=np.square(slab.weights, dtype=np.float64)).row_sums()


def _norms_and_hashes(slab: Slab) -> tuple[np.ndarray, np.ndarray]:
    from pandas.util import hash_array

    norms, keys = np.sqrt(squared_norms(slab)), slab.indices.astype(np.uint64)
    if slab.weights is not None:
        unit = (slab.weights / np.repeat(norms, np.diff(slab.indptr))).astype(np.float32)
        keys |= (unit.view(np.uint32) >> DROPPED_BITS).astype(np.uint64) << 32
    # The 1 keeps column 0 from hashing to 0, which is an empty row's sum.
    running = np.append(np.uint64(0), hash_array(keys + 1).cumsum())
    return norms, np.diff(running[slab.indptr])
