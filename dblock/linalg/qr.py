"""Tall-skinny QR through the Gram matrix: one small reduction, and one local product a block."""

import numpy as np

from dblock.errors import InputError
from dblock.linalg.tall import Tall

# Eigenvalues of the Gram matrix of unit columns. A direction below LOST is float32 rounding, and
# one sweep leaves errors of 1e-7 times the root of the inverse of the least.
LOST = 1e-12
WELL_CONDITIONED = 1e-4
MOST_SWEEPS = 5


def orthonormalize(x: Tall, seed: int = 0) -> Tall:
    """An orthonormal basis, as wide as ``x``, of a space that holds its columns.

    Random directions stand in for those that dependent columns fail to give.
    """
    x = x.keep()
    for sweep in range(MOST_SWEEPS):
        gram = x.inner(x)
        if not np.isfinite(gram).all():
            raise InputError("The products overflowed 32-bit floats. Scale the weights down.")
        lengths = np.sqrt(gram.diagonal().real)
        lengths[lengths == 0] = 1
        values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
        sound = values > LOST
        factor = vectors[:, sound] / np.sqrt(values[sound])
        if sound.all():
            factor = factor @ vectors.conj().T  # Of all bases, this one is nearest to x.
        x = x @ (factor / lengths[:, None])
        if not sound.all():
            x = x.beside(Tall.random(x.cuts, int((~sound).sum()), seed + sweep + 1, x.dtype))
        x = x.keep()
        if values[0] > WELL_CONDITIONED:
            break
    return x
