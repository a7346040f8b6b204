"""Rayleigh-Ritz: the best eigenpairs that a block's span holds."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dblock.linalg.operators import Precision
from dblock.tall.array import Tall
from dblock.tall.reductions import CACHED_ROWS, gram, widen

Which = Literal["algebraic", "magnitude"]


@dataclass(frozen=True)
class Ritz:
    """Approximate eigenpairs (θ, v), the most wanted first. v is the block times a rotation."""

    values: np.ndarray
    rotation: np.ndarray
    residuals: np.ndarray
    """‖Av − θv‖. An eigenvalue lies at most this far from θ."""
    spread: float
    """The residual of a typical direction in the block, whatever a few outliers do."""

    @property
    def magnitudes(self) -> np.ndarray:
        """‖Av‖, which is large even where v mixes the vectors of λ and −λ."""
        return np.hypot(self.values, self.residuals)


def rayleigh_ritz(basis: Tall, image: Tall, which: Which, precision: Precision) -> Ritz:
    """The Ritz pairs of a Hermitian A, from a nearly orthonormal X and AX."""
    width = basis.width
    moments = basis.sum(_moments, image, precision is Precision.BFLOAT16)
    overlap, projected = moments[:width, :width], moments[:width, width:]
    whiten = np.linalg.inv(np.linalg.cholesky(overlap)).conj().T
    reduced = whiten.conj().T @ projected @ whiten
    values, vectors = np.linalg.eigh((reduced + reduced.conj().T) / 2)
    rotation = whiten @ vectors
    # The residuals are what AV holds outside the block. What it holds inside is Θ and rounding.
    inside = rotation.conj().T @ projected @ rotation
    outside = rotation.conj().T @ moments[width:, width:] @ rotation - inside.conj().T @ inside
    residuals = np.sqrt(np.maximum(outside.diagonal().real, 0))
    spread = np.sqrt(max(np.median(np.linalg.eigvalsh(outside)), 0))
    # The small bonus puts λ before −λ, whatever the rounding.
    rank = values if which == "algebraic" else np.hypot(values, residuals) + 1e-5 * values
    order = np.argsort(-rank, kind="stable")
    return Ritz(values[order], rotation[:, order], residuals[order], float(spread))


def _moments(basis: np.ndarray, image: np.ndarray, single: bool) -> np.ndarray:
    """The Gram matrix of X beside AX. Beside bfloat16, ``single`` precision loses nothing."""
    total: Any = 0
    for start in range(0, len(basis), CACHED_ROWS):
        both = np.hstack([basis[start : start + CACHED_ROWS], image[start : start + CACHED_ROWS]])
        total += widen(both.conj().T @ both) if single else gram(both)
    return total
