"""A matrix of covariates as an operator: dense columns beside sparse ones, centred on the fly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dblock.graph.csr import Cuts
from dblock.linalg.operators import Operator, Precision
from dblock.methods.casc.pieces import Piece
from dblock.runtime.job import current_job
from dblock.tall.array import Tall
from dblock.tall.blocks import FAN_IN, Blocks
from dblock.tall.reductions import gram


@dataclass(eq=False, repr=False)
class CovariateMatrix(Operator):
    """X = [D, S]·T, for tall D and S, and a small sparse T.

    T subtracts the means of S's columns, so that S itself stays sparse.
    """

    pieces: Blocks
    """For each slab, the `Piece`s that hold its rows of D and S."""
    cuts: Cuts
    mixing: Any
    n_entries: int
    """About how many D and S store."""
    described: np.ndarray
    """Which nodes have any covariate."""

    def __post_init__(self) -> None:
        self.row_cuts, self.column_cuts = self.cuts, (0, self.mixing.shape[1])

    def times(self, small: np.ndarray) -> Tall:
        """X·C."""
        mixed = current_job().share((self.mixing @ small).astype(np.float32, order="C"))
        rows = self.pieces.each(_times, mixed)
        return Tall.of_blocks(rows, self.cuts, small.shape[1:], np.float32)

    def inner(self, x: Tall) -> np.ndarray:
        """XᵀY, in double precision."""
        return self.mixing.T @ self.pieces.sum(_inner, x)

    def inner_bytes(self, width: int) -> int:
        """The memory that `inner` takes for a Y of this width: a part a slab, until it is added."""
        slabs, threads = len(self.cuts) - 1, current_job().scheduler.threads
        parts = min(slabs, FAN_IN) + slabs // FAN_IN + min(slabs, threads) + 3
        return 8 * self.mixing.shape[0] * width * parts

    def sample(self, chosen: np.ndarray) -> Any:
        """The rows of [D, S] at which a boolean array is true, as a SciPy matrix."""
        return sparse.vstack(self.pieces.collect(_rows, Tall.of(chosen, self.cuts)), "csr")

    def apply(self, x: Tall, precision: Precision) -> Tall:
        return self.times(x.to_numpy())

    def adjoint(self) -> Operator:
        return _Transposed(self)


class _Transposed(Operator):
    def __init__(self, matrix: CovariateMatrix) -> None:
        self.matrix = matrix
        self.row_cuts, self.column_cuts = matrix.column_cuts, matrix.row_cuts

    def apply(self, x: Tall, precision: Precision) -> Tall:
        return Tall.of(self.matrix.inner(x).astype(np.float32), self.row_cuts)

    def adjoint(self) -> Operator:
        return self.matrix


def _times(pieces: Sequence[Piece], shared: Any) -> np.ndarray:
    small = shared[:]
    product = np.zeros((pieces[-1].rows.stop, *small.shape[1:]), np.float32)
    for piece in pieces:
        dense, matrix = piece.load()
        if dense.shape[1]:
            product[piece.rows] = dense @ small[: dense.shape[1]]
        if matrix.nnz:
            product[piece.rows] += matrix @ small[dense.shape[1] :]
    return product


def _inner(pieces: Sequence[Piece], x: np.ndarray) -> np.ndarray:
    total = np.zeros((sum(pieces[0].widths), *x.shape[1:]))
    for piece in pieces:
        dense, matrix = piece.load()
        if dense.shape[1]:
            total[: dense.shape[1]] += gram(dense, x[piece.rows])
        if matrix.nnz:
            total[dense.shape[1] :] += matrix.T @ x[piece.rows].astype(np.float64)
    return total


def _rows(pieces: Sequence[Piece], chosen: np.ndarray) -> Any:
    parts = ([part[chosen[piece.rows]] for part in piece.load()] for piece in pieces)
    return sparse.vstack([sparse.hstack([sparse.csr_array(d), s], "csr") for d, s in parts], "csr")
