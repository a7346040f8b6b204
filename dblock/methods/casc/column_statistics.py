"""What each column of numbers holds, from a pass over its pieces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from dblock.methods.casc.pieces import Piece
from dblock.tall.blocks import Blocks


@dataclass(frozen=True)
class ColumnStatistics:
    known: np.ndarray
    filled: np.ndarray
    """How many known values are not 0."""
    lowest: np.ndarray
    highest: np.ndarray
    means: np.ndarray

    @classmethod
    def of(cls, raw: Blocks, n_rows: int) -> Self:
        """``n_rows`` counts the nodes that have a row. The others' values are all missing."""
        missing, filled, sums, lowest, highest = reduce(_combined, raw.collect(_tally))
        known = n_rows - missing
        zeros = np.where(filled < known, 0, np.nan)
        lowest, highest = np.fmin(lowest, zeros), np.fmax(highest, zeros)
        return cls(known, filled, lowest, highest, sums / np.maximum(known, 1))

    def deviations(self, raw: Blocks) -> np.ndarray:
        """Standard deviations, from a second pass, since a mean may dwarf its column's spread."""
        squares = raw.sum(_squares, self.means) + (self.known - self.filled) * self.means**2
        return np.sqrt(squares / np.maximum(self.known, 1))


def _tally(pieces: Sequence[Piece]) -> np.ndarray:
    return reduce(_combined, map(_tally_piece, pieces))


def _tally_piece(piece: Piece) -> np.ndarray:
    """For each column: how many values are missing and not, their sum, least and greatest."""
    matrix, width = piece.load()[1], piece.widths[1]
    missing = np.isnan(matrix.data)
    columns, values = matrix.indices[~missing].astype(np.intp), matrix.data[~missing]
    lowest, highest = np.full(width, np.inf), np.full(width, -np.inf)
    np.minimum.at(lowest, columns, values)
    np.maximum.at(highest, columns, values)
    counts = [np.bincount(marked, minlength=width) for marked in (matrix.indices[missing], columns)]
    sums = np.bincount(columns, np.where(np.isfinite(values), values, 0), width)
    return np.array([*counts, sums, lowest, highest])


def _combined(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.vstack([a[:3] + b[:3], np.minimum(a[3], b[3]), np.maximum(a[4], b[4])])


def _squares(pieces: Sequence[Piece], means: np.ndarray) -> np.ndarray:
    total = np.zeros(len(means))
    for piece in pieces:
        matrix = piece.load()[1]
        squares = (matrix.data - means[matrix.indices]) ** 2
        total += np.bincount(matrix.indices, np.where(np.isnan(squares), 0, squares), len(means))
    return total
