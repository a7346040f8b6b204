"""Sums over the rows of one block, in double precision."""

from typing import Any

import numpy as np

CACHED_ROWS = 1024  # Double-precision copies of this many rows stay in the cache.


def gram(x: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
    """One block's part of XᴴY, or of XᴴX, in double precision."""
    total: Any = 0
    for start in range(0, max(len(x), 1), CACHED_ROWS):
        left = widen(x[start : start + CACHED_ROWS])
        total += left.conj().T @ (left if y is None else widen(y[start : start + CACHED_ROWS]))
    return total


def widen(block: np.ndarray) -> np.ndarray:
    return block.astype(np.result_type(block, np.float64), copy=False)


def column_sums(block: np.ndarray) -> np.ndarray:
    return block.sum(axis=0, dtype=np.float64)
