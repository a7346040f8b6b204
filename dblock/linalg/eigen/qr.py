"""Tall-skinny QR through the Gram matrix: one small reduction, and one local product a block."""

import numpy as np

from dblock.errors import InputError
from dblock.tall.array import Tall

# Eigenvalues of the Gram matrix of unit columns. A direction below LOST is float32 rounding, and
# one sweep leaves errors of 1e-7 times the root of the inverse of the least.
LOST = 1e-12
WELL_CONDITIONED = 1e-4
MOST_SWEEPS = 5


def orthonormalize(x: Tall, seed: int = 0) -> Tall:
    """The Q of X = QR, by Cholesky's factor of XᴴX, repeated if X is ill-conditioned.

    Random directions stand in for those that dependent columns fail to give.
    """
    x = x.keep()
    for sweep in range(MOST_SWEEPS):
        gram = x.inner(x)
        if not np.isfinite(gram).all():
            raise InputError("The products overflowed 32-bit floats. Scale the weights down.")
        lengths = np.sqrt(gram.diagonal().real)
        lengths[lengths == 0] = 1
        cosines = gram / np.outer(lengths, lengths)
        triangle = np.linalg.cholesky(cosines + LOST * np.eye(len(gram))).conj().T
        lost = triangle.diagonal().real ** 2 < 10 * LOST
        x = x @ (np.linalg.inv(triangle) * ~lost / lengths[:, None])
        if lost.any():
            x += Tall.random(x.cuts, x.width, seed + sweep + 1, x.dtype) * lost
        x = x.keep()
        if np.linalg.eigvalsh(cosines)[0] > WELL_CONDITIONED:
            break
    return x
