"""The semidefinite relaxation max tr(HX), X ⪰ 0, diag X = 1, through products alone.

Burer and Monteiro write X as ZZᴴ, for a narrow Z with unit rows. At the optimum each row of Z
points along its row of HZ, so a step turns it that way. The momentum and the adaptive shift are
dblock's own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dblock.linalg.operators import Operator, Precision
from dblock.linalg.product.budget import reserve_blocks
from dblock.linalg.stopping import Stopping, conclude, show_residual
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job
from dblock.runtime.seeds import draw_seed
from dblock.tall.array import Tall, unit_rows

RANK = 4  # Rank √n guarantees the optimum. Where there are two clusters, it is nearly of rank 1.
TOLERANCE = 1e-2
JITTER = 0.05  # A warm start of rank 1 could never leave its line, even from a minimum.
CYCLE = 10  # steps between checkpoints, which cost more than a step does
BFLOAT16_PRODUCTS = 50  # A solve that takes longer may be held up by their rounding.
MOMENTUM = 0.5  # More helps where there is no signal, and less where there is a clear one.
SHIFT_DECAY = 0.9  # a step, so that one early oscillation does not damp all that follow


@dataclass(frozen=True)
class Relaxation:
    factor: Tall
    """Z: the best ``start`` for a related solve."""
    spectrum: np.ndarray
    """The eigenvalues of X over its trace. The nearer the first is to 1, the tighter the bound."""
    vector: Tall
    """The top eigenvector of X."""
    objective: float


def burer_monteiro(
    operator: Operator,
    rng: np.random.Generator,
    stop: Stopping,
    *,
    start: Tall | None = None,
    rounding: float = 0.0,
) -> Relaxation:
    """Solve for a Hermitian operator with a zero diagonal. An empty row of it gets a zero row.

    ``rounding`` is the summed length of HZ's rows under which H's terms have merely cancelled.
    """
    job, tol = current_job(), stop.tol or TOLERANCE
    job.progress.phase("Solving")
    reserve_blocks(operator, RANK)
    noise = Tall.random(operator.row_cuts, RANK, draw_seed(rng), operator.dtype)
    start = unit_rows(noise if start is None else start + JITTER * noise).keep()
    step = partial(_step, operator, tol, stop.max_passes, rounding)
    state = iterate("sdp", Ascent(start, start), partial(_cycle, step))
    conclude("The SDP", state.residual, tol, state.products)
    values, vectors = np.linalg.eigh(state.factor.inner(state.factor))
    values = np.maximum(values[::-1], 1e-30)
    vector = state.factor @ (vectors[:, -1:] / np.sqrt(values[0]))
    return Relaxation(state.factor, values / values.sum(), vector, state.objective)


@dataclass(frozen=True)
class Ascent(LoopState):
    factor: Tall
    previous: Tall
    objective: float = 0.0
    """The objective at ``previous``, until the last step."""
    shift: float = 0.25
    """The s of (H + sI)Z, which damps the step, relative to the length of each row of HZ."""
    residual: float = math.inf
    products: int = 0


def _cycle(step: Callable[[Ascent], Ascent], state: Ascent) -> Ascent:
    for _ in range(CYCLE):
        if (state := step(state)).done:
            break
    return state


def _step(
    operator: Operator, tol: float, max_products: int, rounding: float, state: Ascent
) -> Ascent:
    z, products = state.factor, state.products + 1
    loose = tol >= TOLERANCE and products <= BFLOAT16_PRODUCTS and len(z.blocks) > 1
    image = operator.apply(z, Precision.BFLOAT16 if loose else Precision.SINGLE).keep()
    objective, crossed, pull, error, stride = image.sum(_moments, z, state.previous)
    residual = math.sqrt(error / pull) if pull > rounding else 0.0
    show_residual(residual, tol)
    if residual <= tol or products >= max_products:
        return Ascent(z, z, objective, state.shift, residual, products, done=True)
    # Rows oscillate unless the shift is half of |λ_min|. An oscillation soon dominates the last
    # move D, and then DᴴHD estimates λ_min with no further product.
    bottom = (objective + state.objective - 2 * crossed) / stride if stride > 1e-6 * pull else 0
    shift = max(-bottom / 2, SHIFT_DECAY * state.shift)
    if objective < -pull / 2:  # Rows oppose HZ, and would flip along one line. This cancels it.
        shift = 1.0
    turned = image.map(_turn, z, state.previous, float(shift)).keep()
    return Ascent(turned, z, objective, shift, residual, products)


def _moments(image: np.ndarray, z: np.ndarray, previous: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(_dots(image, image))
    error, move = _over(image, lengths) - z, z - previous
    rows = [_dots(z, image), _dots(previous, image), lengths]
    rows += [lengths * _dots(error, error), lengths * _dots(move, move)]
    return np.array([row.sum(dtype=np.float64) for row in rows])


def _turn(image: np.ndarray, z: np.ndarray, previous: np.ndarray, shift: float) -> np.ndarray:
    lengths = np.sqrt(_dots(image, image))
    turned = _over(image, lengths * (1 + shift))
    turned += z * (shift / (1 + shift) + MOMENTUM)
    turned -= previous * MOMENTUM
    return _over(turned, np.sqrt(_dots(turned, turned)) * (lengths > 0))


def _dots(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The real part of each row's inner product."""
    return np.einsum("ij,ij->i", x.view(np.float32), y.view(np.float32))


def _over(x: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    inverses = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    return (x.view(np.float32) * inverses[:, None]).view(x.dtype)
