"""The leading singular vectors of the covariates."""

from dataclasses import dataclass

import numpy as np

from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.tall.reductions import column_sums, gram

DIRECTIONS = 64
RANK_TOLERANCE = 1e-6  # An eigenvalue of XᵀX this far below the first is float32 rounding.
SAMPLE_ENTRIES, FEWEST_ROWS = 2**21, 500
SPARE_COLUMNS, POWER_STEPS = 16, 6
ROWS_AT_ONCE = 2**16  # A sample of categories has a million rows, whose scores would take 340 MB.
BASIS_BYTES = 48  # for an entry of the basis: it, its image, and the copies in NumPy's QR


@dataclass(frozen=True)
class Axes:
    """X's leading right singular vectors, up to its numerical rank."""

    vectors: np.ndarray
    spread: float
    """The root mean square distance of X's rows from their mean, along those vectors."""

    @property
    def rank(self) -> int:
        return self.vectors.shape[1]


def axes_bytes(x: CovariateMatrix, count: int = DIRECTIONS) -> int:
    """The memory that `leading_axes` takes for the columns of X."""
    return BASIS_BYTES * x.mixing.shape[0] * (count + SPARE_COLUMNS)


def leading_axes(x: CovariateMatrix, rng: np.random.Generator, count: int = DIRECTIONS) -> Axes:
    """By a randomized SVD (Halko, Martinsson and Tropp 2011) of a sample of the rows."""
    share = max(SAMPLE_ENTRIES / max(x.n_entries, 1), FEWEST_ROWS / x.described.sum())
    rows = x.sample(x.described & (rng.random(x.shape[0]) < share))
    runs = [rows[top : top + ROWS_AT_ONCE] for top in range(0, rows.shape[0], ROWS_AT_ONCE)]
    mixing, width = x.mixing.astype(np.float32), min(count + SPARE_COLUMNS, x.shape[1])
    basis = rng.standard_normal((x.shape[1], width), np.float32)
    for _ in range(POWER_STEPS if width < x.shape[1] else 1):
        basis = mixing @ basis
        basis = mixing.T @ sum(run.T @ (run @ basis) for run in runs)
        basis = np.linalg.qr(basis)[0]
    mixed = mixing @ basis
    sums, products = map(sum, zip(*(moments(run @ mixed) for run in runs), strict=True))
    values, rotation = np.linalg.eigh(products)
    rotation = rotation[:, values >= RANK_TOLERANCE * values[-1]][:, ::-1][:, :count]
    mean = sums / rows.shape[0]
    covariance = products / rows.shape[0] - np.outer(mean, mean)
    variance = np.trace(rotation.T @ covariance @ rotation)
    return Axes(basis @ rotation, float(np.sqrt(max(variance, 0))))


def moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return column_sums(rows), gram(rows)
