"""The inner loops of orthogonal matching pursuit, for many targets side by side.

Each target has a *lane*, the last axis of every array, so that one vector instruction serves
sixteen targets and one reading of an atom serves them all. Lanes never mix: a target's result
does not depend on its neighbours. Correlations are taken with the residuals themselves, a few
atoms at a time, so there is no Gram matrix. Loops are written out: array expressions would take
Numba several times as long to compile.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types, void
from numba.core import cgutils

from dblock.runtime.compiled import hand_written, kernel

PANEL = 64  # lanes whose sums stay in registers, and whose residuals stay in the cache
RUN = 64  # atoms that are correlated before they compete
DEPENDENT = 1e-5  # An atom whose squared distance from the earlier ones' span is less lies in it.


def _correlate_plainly(
    out: Any, panel: Any, indices: Any, weights: Any, span: Any, at: Any
) -> None:
    for lane in range(PANEL):
        out[at, lane] = 0
    for entry in range(span[0], span[1]):
        weight = np.float32(1) if weights is None else weights[entry]
        for lane in range(PANEL):
            out[at, lane] += weight * panel[indices[entry], lane]


@hand_written(_correlate_plainly)
def _correlate(
    _context: Any, out: Any, panel: Any, indices: Any, weights: Any, span: Any, at: Any
) -> Any:
    """``out[at] = Σ weights[e] · panel[indices[e]]`` over a span of entries, in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), PANEL)
        kind = ir.FunctionType(vector, [vector] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{PANEL}f32")

        def data(argument: int) -> Any:
            array = context.make_array(signature.args[argument])
            return array(context, builder, arguments[argument]).data

        total = cgutils.alloca_once_value(builder, vector([0] * PANEL))
        start, stop = cgutils.unpack_tuple(builder, arguments[4])
        rows = builder.bitcast(data(1), vector.as_pointer())
        with cgutils.for_range(builder, stop, start=start) as loop:
            feature = builder.load(builder.gep(data(2), [loop.index]))
            row = builder.load(builder.gep(rows, [feature]), align=4)
            if weights is types.none:
                builder.store(builder.fadd(row, builder.load(total)), total)
            else:
                weight = builder.load(builder.gep(data(3), [loop.index]))
                single = builder.insert_element(vector(ir.Undefined), weight, cgutils.int32_t(0))
                first_lane = ir.VectorType(cgutils.int32_t, PANEL)([0] * PANEL)
                spread = builder.shuffle_vector(single, single, first_lane)
                builder.store(builder.call(fused, [spread, row, builder.load(total)]), total)
        target = builder.gep(builder.bitcast(data(0), vector.as_pointer()), [arguments[5]])
        builder.store(builder.load(total), target, align=4)

    return void(out, panel, indices, weights, span, at), generate


@kernel()
def scan(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: Any,
    first_atom: int,
    scales: np.ndarray,
    barred: np.ndarray,
    residuals: np.ndarray,
    panel: np.ndarray,
    best: np.ndarray,
    picked: np.ndarray,
) -> None:
    """Let a slab of atoms compete: ``picked`` is the one most correlated with a lane's residual.

    ``best`` is the correlation to beat, so ties go to the earlier atom. ``scales`` makes each of
    the slab's rows a unit vector, ``barred`` lists the atoms that each lane may not take, and
    ``panel`` is room for some lanes of the residuals.
    """
    correlations = np.empty((RUN, PANEL), np.float32)
    for first in range(0, len(best), PANEL):
        for feature in range(len(panel)):
            source = residuals[feature, first:]
            for lane in range(PANEL):
                panel[feature, lane] = source[lane]
        for start in range(0, len(scales), RUN):
            count = min(RUN, len(scales) - start)
            for row in range(count):
                span = indptr[start + row], indptr[start + row + 1]
                _correlate(correlations, panel, indices, weights, span, row)
            for step in range(len(barred)):
                for lane in range(PANEL):
                    place = barred[step, first + lane] - first_atom - start
                    if 0 <= place < count:
                        correlations[place, lane] = 0
            run = scales[start : start + count]
            _compete(correlations, run, first_atom + start, best[first:], picked[first:])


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
    stays = np.empty(len(rows), np.float32)
    for lane in range(len(rows)):
        stays[lane] = rows[lane] < 0 or rows[lane] >= len(scales)
    _scale(out, stays)
    for lane in range(len(rows)):
        if not stays[lane]:
            row = rows[lane]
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
    atom, row, lanes = basis[step], factor[step], basis.shape[2]
    _inner(atom, atom, row[step])
    _inner(atom, residuals, coordinates[step])
    for earlier in range(step):
        _inner(atom, basis[earlier], row[earlier])
    for earlier in range(step):
        _subtract(atom, row[earlier], basis[earlier])
    inverse = np.empty(lanes, np.float32)
    for lane in range(lanes):
        pivot = row[step, lane] + ridge
        for earlier in range(step):
            pivot -= row[earlier, lane] ** 2
        row[step, lane] = np.sqrt(pivot) if pivot > DEPENDENT else 0
        inverse[lane] = 1 / row[step, lane] if pivot > DEPENDENT else 0
        coordinates[step, lane] *= inverse[lane]
    _scale(atom, inverse)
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
def _compete(
    correlations: np.ndarray, scales: np.ndarray, first: int, best: np.ndarray, picked: np.ndarray
) -> None:
    for row in range(len(scales)):
        atom, scale = np.int32(first + row), scales[row]
        for lane in range(correlations.shape[1]):
            size, so_far, leader = abs(correlations[row, lane]) * scale, best[lane], picked[lane]
            picked[lane] = atom if size > so_far else leader
            best[lane] = size if size > so_far else so_far


@kernel()
def _inner(x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    total = np.zeros(len(out))
    for feature in range(len(x)):
        for lane in range(len(out)):
            total[lane] += x[feature, lane] * y[feature, lane]
    for lane in range(len(out)):
        out[lane] = total[lane]


@kernel()
def _scale(x: np.ndarray, factors: np.ndarray) -> None:
    for feature in range(len(x)):
        for lane in range(len(factors)):
            x[feature, lane] *= factors[lane]


@kernel()
def _subtract(x: np.ndarray, multiples: np.ndarray, y: np.ndarray) -> None:
    for feature in range(len(x)):
        for lane in range(len(multiples)):
            x[feature, lane] -= multiples[lane] * y[feature, lane]
