"""A matrix of covariates as an operator: dense columns beside sparse ones, centred on the fly."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from dblock.graph.csr import Cuts
from dblock.linalg.operators import Operator, Precision
from dblock.runtime.job import current_job
from dblock.tall.array import Tall
from dblock.tall.blocks import Blocks, Lineage, recipe
from dblock.tall.reductions import gram


@dataclass(eq=False, repr=False)
class CovariateMatrix(Operator):
    """X = [D, S]·T, for tall D and S, and a small sparse T.

    T subtracts the means of S's columns, so that S itself stays sparse.
    """

    dense: Tall
    sparse: Blocks
    """SciPy matrices, cut like ``dense``."""
    mixing: Any

    def __post_init__(self) -> None:
        self.cuts = self.row_cuts = self.dense.cuts
        self.column_cuts = 0, self.mixing.shape[1]

    def times(self, small: np.ndarray) -> Tall:
        """X·C."""
        rows = self.dense.each(_times, self.sparse, (self.mixing @ small).astype(np.float32))
        return Tall.of_blocks(rows, self.cuts, small.shape[1:], np.float32)

    def inner(self, x: Tall) -> np.ndarray:
        """XᵀY, in double precision."""
        return self.mixing.T @ self.dense.sum(_inner, self.sparse, x)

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


def sparse_rows(matrix: Any, cuts: Cuts) -> Blocks:
    """Cut a SciPy CSR matrix. On a cluster it reaches the workers through scratch."""
    arrays = [current_job().share(part) for part in (matrix.data, matrix.indices, matrix.indptr)]
    blocks = [recipe(_csr_rows, *arrays, *span, matrix.shape[1]) for span in pairwise(cuts)]
    return Blocks(blocks)


def dense_rows(matrix: Any, cuts: Cuts) -> Tall:
    """Cut a NumPy or dask matrix. A dask one is computed once, and never whole."""
    if isinstance(matrix, np.ndarray):
        return Tall.of(matrix, cuts) if matrix.size else Tall.random(cuts, 0, 0)
    from dask.core import flatten
    from dask.task_spec import TaskRef

    cut = matrix.rechunk((tuple(np.diff(cuts).tolist()), -1))
    blocks = [recipe(_densified, TaskRef(key)) for key in flatten(cut.__dask_keys__())]
    parts = Blocks(blocks, Lineage(dict(cut.__dask_graph__())))
    return Tall.of_blocks(parts, cuts, cut.shape[1:], cut.dtype).spill()


def _densified(block: Any) -> np.ndarray:
    return np.asarray(block.todense() if hasattr(block, "todense") else block)


def _csr_rows(data: Any, indices: Any, indptr: Any, start: int, stop: int, width: int) -> Any:
    from scipy.sparse import csr_array

    offsets = indptr[start : stop + 1]
    entries = slice(int(offsets[0]), int(offsets[-1]))
    return csr_array((data[entries], indices[entries], offsets - offsets[0]), (stop - start, width))


def _times(dense: np.ndarray, sparse: Any, small: np.ndarray) -> np.ndarray:
    if not dense.shape[1]:
        return sparse @ small
    product = dense @ small[: dense.shape[1]]
    if sparse.nnz:
        product += sparse @ small[dense.shape[1] :]
    return product


def _inner(dense: np.ndarray, sparse: Any, x: np.ndarray) -> np.ndarray:
    parts = [gram(dense, x)] if dense.shape[1] else []
    if sparse.shape[1]:
        parts.append(sparse.T @ x.astype(np.float64))
    return np.vstack(parts)
