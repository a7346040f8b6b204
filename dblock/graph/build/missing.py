"""The cells of a matrix that hold no number, where it is plain that they mean no edge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dblock.graph.build.entries import Entries, Part
from dblock.runtime.job import current_job, note


@dataclass(frozen=True)
class _Missing:
    """Which entries are no edges."""

    has_diagonal: bool
    empty_rows: np.ndarray
    empty_columns: np.ndarray
    anywhere: bool

    def dropped(self, part: Part) -> Iterator[Entries]:
        for entries in part():
            if entries.weights is None:
                yield entries
                continue
            is_empty = np.isin(entries.rows, self.empty_rows)
            is_empty |= np.isin(entries.columns, self.empty_columns)
            is_missing = np.isnan(entries.weights) & (is_empty | self.anywhere)
            if self.has_diagonal:
                loops = entries.rows == entries.columns
                is_missing |= loops & (is_empty | ~np.isfinite(entries.weights))
            yield entries[~is_missing]


def without_missing(
    parts: Sequence[Part], shape: tuple[int, int], ids: Any, first_column: int
) -> list[Part]:
    """Drop a diagonal that is not finite, rows and columns that are all NaN, and every NaN of a
    matrix that is at least half NaN. Any other stays, to be refused.

    Column j is the node ``ids[first_column + j]``.
    """
    has_diagonal = not first_column
    counted = current_job().map(
        partial(_count, has_diagonal), parts, phase="Finding missing values"
    )
    in_row, in_column = np.zeros(shape[0], np.int64), np.zeros(shape[1], np.int64)
    loops = 0
    for on_diagonal, rows, columns in (batch for part in counted for batch in part):
        loops += on_diagonal
        in_row[rows[0]] += rows[1]
        in_column[columns[0]] += columns[1]
    height, width = (max(size - has_diagonal, 2) for size in shape)  # One cell is no whole row.
    anywhere = bool(2 * in_row.sum() >= shape[0] * width)
    # The first and last rows of a lone triangle are all NaN too, and yet their nodes have edges.
    is_empty = (in_row == width) & (not anywhere), (in_column == height) & (not anywhere)
    missing = _Missing(
        has_diagonal, np.flatnonzero(is_empty[0]), np.flatnonzero(is_empty[1]), anywhere
    )
    if loops:
        note("Where the diagonal is missing or infinite, it is read as no edge.")
    if missing.anywhere:
        note("Half of the matrix or more is blank or NaN, and those cells are read as no edge.")
    elif len(empty := np.union1d(missing.empty_rows, missing.empty_columns + first_column)):
        note(
            f"Rows or columns that hold no number are read as no edges: those of {ids[empty[0]]}"
            + (f" and {len(empty) - 1:,} more." if len(empty) > 1 else ".")
        )
    return [partial(missing.dropped, part) for part in parts]


def _count(has_diagonal: bool, part: Part) -> list[tuple[int, Any, Any]]:
    """For each batch: its NaNs on the diagonal, and its other NaNs by row and by column."""
    counts = []
    for entries in part():
        if entries.weights is not None:
            loops = (entries.rows == entries.columns) & has_diagonal
            missing = entries[np.isnan(entries.weights) & ~loops]
            rows, columns = (
                np.unique(ends, return_counts=True) for ends in (missing.rows, missing.columns)
            )
            counts.append((int((~np.isfinite(entries.weights[loops])).sum()), rows, columns))
    return counts
