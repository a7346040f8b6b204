"""The inner loops of orthogonal matching pursuit, for many targets side by side.

Each target has a *lane*, the last axis of every array, so that one vector instruction serves
sixteen targets and one reading of an atom serves them all. Lanes never mix: a target's result
does not depend on its neighbours. Correlations are taken with the residuals themselves, a few
atoms at a time, so there is no Gram matrix.
"""

from typing import Any

import numpy as np

from dblock.linalg.kernel import multiply
from dblock.runtime.compiled import kernel

RUN = 32  # atoms whose correlations stay in the first-level cache together
DEPENDENT = 1e-5  # An atom with less squared length than this outside the earlier ones' span is in it.


@kernel()
def scan(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: Any,
    first_atom: int,
    scales: np.ndarray,
    barred: np.ndarray,
    residuals: np.ndarray,
    best: np.ndarray,
    picked: np.ndarray,
) -> None:
    """Let a slab of atoms compete: ``picked`` is the one most correlated with a lane's residual.

    ``best`` is the correlation to beat, so ties go to the earlier atom. ``scales`` makes each of
    the slab's rows a unit vector, and ``barred`` lists the atoms that each lane may not take.
    """
    lanes = len(best)
    space = np.empty((RUN, lanes), np.float32)
    for start in range(0, len(scales), RUN):
        count = min(RUN, len(scales) - start)
        correlations = space[:count]
        correlations.fill(0)
        multiply(indptr[start : start + count + 1], indices, weights, residuals.ravel(), correlations)
        for atoms in barred:
            for lane in range(lanes):
                place = atoms[lane] - first_atom - start
                if 0 <= place < count:
                    correlations[place, lane] = 0
        for row in range(count):
            atom, scale = np.int32(first_atom + start + row), scales[start + row]
            for lane in range(lanes):
                size, so_far, leader = abs(correlations[row, lane]) * scale, best[lane], picked[lane]
                picked[lane] = atom if size > so_far else leader
                best[lane] = max(size, so_far)


@kernel()
def load(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: Any,
    scales: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Put a scaled row of a slab in each lane of ``out``. A row beyond the slab changes nothing."""
    stays = ((rows < 0) | (rows >= len(scales))).astype(np.float32)
    for feature in range(len(out)):
        for lane in range(len(rows)):
            out[feature, lane] *= stays[lane]
    for lane, row in enumerate(rows):
        if not stays[lane]:
            for entry in range(indptr[row], indptr[row + 1]):
                out[indices[entry], lane] = scales[row] * (1 if weights is None else weights[entry])


@kernel()
def project(
    step: int,
    ridge: float,
    basis: np.ndarray,
    residuals: np.ndarray,
    factor: np.ndarray,
    coordinates: np.ndarray,
) -> None:
    """Orthonormalize the atom in ``basis[step]``, and take it out of the residuals.

    This adds a row to the Cholesky ``factor`` of the chosen atoms' Gram matrix plus the ridge. A
    lane with no atom, or with a dependent one, gets a zero there and is left as it was.
    """
    atom = basis[step]
    pivot, correlation = _inner(atom, atom) + ridge, _inner(atom, residuals)
    for earlier in range(step):
        factor[step, earlier] = _inner(atom, basis[earlier])
        pivot -= factor[step, earlier] ** 2
    for earlier in range(step):
        _subtract(atom, factor[step, earlier], basis[earlier])
    inverse = np.zeros(len(pivot), np.float32)
    for lane in range(len(pivot)):
        if pivot[lane] > DEPENDENT:
            factor[step, step, lane] = np.sqrt(pivot[lane])
            inverse[lane] = 1 / np.sqrt(pivot[lane])
    for feature in range(len(atom)):
        for lane in range(len(pivot)):
            atom[feature, lane] *= inverse[lane]
    coordinates[step] = correlation * inverse
    _subtract(residuals, coordinates[step], atom)


@kernel()
def back_substitute(factor: np.ndarray, coordinates: np.ndarray) -> None:
    """Turn coordinates in the orthonormal basis into the atoms' coefficients, in place."""
    for step in range(len(factor) - 1, -1, -1):
        for lane in range(factor.shape[2]):
            pivot = factor[step, step, lane]
            coordinates[step, lane] = coordinates[step, lane] / pivot if pivot else 0
            for earlier in range(step):
                coordinates[earlier, lane] -= factor[step, earlier, lane] * coordinates[step, lane]


@kernel()
def _inner(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    total = np.zeros(x.shape[1])
    for feature in range(len(x)):
        for lane in range(len(total)):
            total[lane] += x[feature, lane] * y[feature, lane]
    return total


@kernel()
def _subtract(x: np.ndarray, multiples: np.ndarray, y: np.ndarray) -> None:
    for feature in range(len(x)):
        for lane in range(len(multiples)):
            x[feature, lane] -= multiples[lane] * y[feature, lane]
