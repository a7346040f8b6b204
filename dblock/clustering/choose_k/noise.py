"""How many of a matrix's leading vectors stand above the noise of a random graph like it.

Saade, Krzakala and Zdeborová count communities as the negative eigenvalues of the Bethe Hessian
(r² − 1)I + D − rA, where r² is the mean excess degree. For a matrix M with weights, a row's sum of
squares takes the place of its degree, and the row's typical square that of the 1. The count is
made within the span of vectors that are at hand, so it takes no solve and cannot be too high.
"""

from dataclasses import dataclass

import numpy as np

from dblock.graph.csr import Csr, Cuts, Slab
from dblock.graph.graph import Graph
from dblock.linalg.product.slabs import slabs
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.tall.array import Tall
from dblock.tall.reductions import gram


@dataclass(frozen=True)
class Noise:
    """What the entries of each row of a matrix would add to its spectrum if they fell at random."""

    variances: np.ndarray
    """The sum of squares about the row's mean: its degree, if it is sparse and has no weights."""
    steps: np.ndarray
    """The typical square of one entry: what a walk loses by not turning back."""

    @property
    def branching(self) -> float:
        """r²: the factor by which the squared weight of non-backtracking walks grows each step."""
        total = max(float(self.variances.sum()), 1e-300)
        return max(float(self.variances @ (self.variances - self.steps)) / total, 1e-12)

    def whitening(self, vectors: Tall, branching: float) -> np.ndarray:
        """W such that, in the basis VW, the Bethe Hessian over r is I − WᵀVᵀMVW."""
        diagonal = (branching + self.variances - np.minimum(self.steps, branching)) / branching**0.5
        roots = Tall.of(np.sqrt(diagonal, dtype=np.float32)[:, None], vectors.cuts)
        values, basis = np.linalg.eigh((vectors * roots).sum(gram))
        return basis / np.sqrt(np.maximum(values, 1e-12))


def wavering(n: int) -> float:
    """How far the edge of the noise varies among graphs of n nodes (Tracy and Widom)."""
    return n ** (-2 / 3)


def eigen_strengths(noise: Noise, values: np.ndarray, vectors: Tall) -> np.ndarray:
    """The eigenvalues over the edge of the noise, the largest first. Past ±1 they are signal."""
    whiten = noise.whitening(vectors, noise.branching)
    return np.linalg.eigvalsh(whiten.conj().T * values @ whiten)[::-1]


def singular_strengths(
    rows: Noise, columns: Noise, left: Tall, values: np.ndarray, right: Tall
) -> np.ndarray:
    """The strengths of singular values, for which a walk alternates between rows and columns."""
    branching = (rows.branching * columns.branching) ** 0.5
    core = rows.whitening(left, branching).T * values @ columns.whitening(right, branching)
    return np.linalg.svd(core, compute_uv=False)


def undirected_noise(graph: Graph, scale: np.ndarray, sign: int = 1) -> Noise:
    """The noise of SAS for the diagonal S, or of S(A ± Aᵀ)S if the graph is directed."""
    matrices = [graph.adjacency] if graph.symmetric else [graph.adjacency, graph.transpose]
    return _noise(matrices, sign, graph.row_cuts, scale, scale)


def directed_noise(graph: Graph, rows: np.ndarray, columns: np.ndarray) -> tuple[Noise, Noise]:
    """The noise of diag(rows) · A · diag(columns), and that of its transpose."""
    return (
        _noise([graph.adjacency], 1, graph.row_cuts, rows, columns),
        _noise([graph.transpose], 1, graph.column_cuts, columns, rows),
    )


def _noise(
    matrices: list[Csr], sign: int, cuts: Cuts, rows: np.ndarray, columns: np.ndarray
) -> Noise:
    job = current_job()
    for _ in matrices:
        job.progress.count_pass()
    scales = Tall.of(rows.astype(np.float32), cuts), job.broadcast(columns.astype(np.float32))
    first, *second = (slabs(matrix, cuts) for matrix in matrices)
    parts = first.collect(_row_noise, *scales, int(np.count_nonzero(columns)), sign, *second)
    return Noise(*np.concatenate(parts, axis=1))


def _row_noise(
    slab: Slab, rows: np.ndarray, columns: Vector, width: int, sign: int, *more: Slab
) -> np.ndarray:
    """The variances and steps of a slab's rows, in a matrix of ``width`` columns that count."""
    for reverses in more:
        total = slab.to_scipy() + sign * reverses.to_scipy()
        slab = Slab(slab.first_row, total.indptr, total.indices, total.data)
    sums, squares, fourths = _power_sums(slab, rows, columns)
    squares = np.maximum(squares, 1e-300)
    varying = np.maximum(1 - sums**2 / squares / width, 0)
    return np.array([varying * squares, varying * fourths / squares])


def _power_sums(slab: Slab, rows: np.ndarray, columns: Vector) -> np.ndarray:
    """Each row's sum of its scaled entries, of their squares and of their fourth powers."""
    entries = columns[slab.indices]
    entries *= np.repeat(rows, np.diff(slab.indptr))
    if slab.weights is not None:
        entries *= slab.weights
    weighted = Slab(slab.first_row, slab.indptr, slab.indices, entries)
    sums = [weighted.row_sums()]
    for _ in range(2):
        entries *= entries
        sums.append(weighted.row_sums())
    return np.array(sums)
