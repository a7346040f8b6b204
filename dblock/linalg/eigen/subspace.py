"""The eigensolver: a random tall-skinny block, filtered until its residuals are small.

Each cycle orthonormalizes the block, takes its Ritz pairs, and applies a Chebyshev filter that
is fitted to them. The product that gives the Ritz pairs is the filter's first, so every pass
over the edges raises the polynomial's degree.

The scheme is Chebyshev-filtered subspace iteration (Zhou, Saad, Tiago and Chelikowsky 2006). The
rules here for the filter's interval and degree, for locking and for bfloat16 are dblock's own,
fitted to planted, spatial and lattice graphs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dblock.linalg.eigen import chebyshev
from dblock.linalg.eigen.chebyshev import Filter
from dblock.linalg.eigen.qr import orthonormalize
from dblock.linalg.eigen.ritz import Ritz, Which, rayleigh_ritz
from dblock.linalg.operators import Diagonal, LowRank, Operator, Precision
from dblock.linalg.product.alignment import padded_width
from dblock.linalg.product.budget import reserve_blocks
from dblock.linalg.stopping import show_residual
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job
from dblock.tall.array import Tall

SPARE_COLUMNS = 6  # at least
ROUNDING = 3e-6  # A residual this small beside the largest eigenvalue is float32 noise.
# Rounding to 16 bits adds about 0.002 of a typical eigenvalue to a residual, and so is lost in a
# tolerance of 0.01, as long as the wanted eigenvalues are of one size within this factor.
BFLOAT16_TOLERANCE, BFLOAT16_RANGE = 1e-2, 30


@dataclass(frozen=True)
class SolverState(LoopState):
    """The solver between two cycles. When it is done, the block holds the Ritz vectors."""

    block: Tall
    values: np.ndarray
    residual: float = math.inf
    products: int = 0
    degree: int = 0
    bottom: float = math.inf
    """An estimate of the lowest eigenvalue, from all cycles so far."""
    bfloat16: bool = False
    """Whether the next cycle's products may round their input to 16 bits."""


@dataclass(frozen=True)
class SubspaceIteration:
    operator: Operator
    k: int
    which: Which
    tol: float
    max_products: int
    seed: int
    squared: bool = False
    """Whether the operator is some AᴴA, or a sum of such, so that no eigenvalue is negative."""

    @property
    def floor(self) -> float:
        return 0.0 if self.squared else -math.inf

    def solve(self, start: Tall | None = None, bottom: float = math.inf) -> SolverState:
        """``bottom`` is the lower end of the spectrum, if the caller knows it."""
        current_job().progress.phase("Solving")
        return iterate("eigensolver", replace(self._first_state(start), bottom=bottom), self._cycle)

    def _first_state(self, start: Tall | None) -> SolverState:
        cuts, dtype = self.operator.row_cuts, self.operator.dtype
        width = block_width(self.k, cuts[-1], dtype)
        reserve_blocks(self.operator, width)
        if width == cuts[-1]:  # The block spans the whole space, so it need not be random.
            return SolverState(Tall.of(np.eye(width, dtype=dtype), cuts), np.empty(0))
        block = Tall.random(cuts, width, self.seed, dtype)
        if start is None:
            return SolverState(block, np.empty(0), bfloat16=self.tol >= BFLOAT16_TOLERANCE)
        given = min(start.width, width)
        block = start.columns(slice(given)).beside(block.columns(slice(given, None)))
        return SolverState(block, np.empty(0), degree=chebyshev.FIRST_DEGREE // 2)

    def _cycle(self, state: SolverState) -> SolverState:
        precision = Precision.BFLOAT16 if state.bfloat16 else Precision.SINGLE
        if not state.degree and len(state.block) > 16 * state.block.width:
            basis = state.block.keep()  # A long random block is well conditioned as it is.
        else:
            basis = orthonormalize(state.block, self.seed + state.products)
        image = self.operator.apply(basis, precision).keep()
        ritz = rayleigh_ritz(basis, image, self.which, precision)
        errors = self._errors(ritz)
        products = state.products + 1
        # A block that spans the whole space has exact Ritz pairs.
        residual = float(errors.max()) if basis.width < len(basis) else 0.0
        show_residual(residual, self.tol)

        current = (basis @ ritz.rotation).keep()
        if residual <= self.tol or products >= self.max_products:
            return SolverState(current, ritz.values, residual, products, done=True)
        del basis  # From here on, each name that is dropped frees a tall array.

        bottom = self._bottom(state, ritz, residual)
        chosen, locked = self._filter(state, ritz, errors, bottom)
        degree = min(chosen.degree, self.max_products - products)
        operator, image = self.operator, image @ ritz.rotation
        if locked:
            # Projected out of every product, converged leaders no longer swamp the others.
            leaders = current.columns(slice(locked)).keep()
            rest = Diagonal(np.ones(len(leaders)), leaders.cuts) - LowRank(leaders)
            operator, image = rest @ operator, rest @ image
        previous, current = current, chosen.first_term(current, image).keep()
        del image
        for _ in range(degree - 1):
            term = chosen.next_term(previous, current, operator.apply(current, precision)).keep()
            previous, current = current, term
        if locked:
            current = leaders.beside(current.columns(slice(locked, None))).keep()
        products += degree - 1
        bfloat16 = self.tol >= BFLOAT16_TOLERANCE and (not state.degree or self._is_flat(ritz))
        return SolverState(current, ritz.values, residual, products, degree, bottom, bfloat16)

    def _is_flat(self, ritz: Ritz) -> bool:
        """Whether the wanted values are near enough to the largest for bfloat16 to serve."""
        return bool(ritz.magnitudes.max() < BFLOAT16_RANGE * ritz.magnitudes[self.k - 1])

    def _errors(self, ritz: Ritz) -> np.ndarray:
        """The wanted pairs' relative residuals. One that is only rounding counts as within tol."""
        largest, values = ritz.magnitudes.max(), np.abs(ritz.values[: self.k])
        # The rounding in Aᴴ(Av) goes with σ₁σ, not with σ₁².
        scale = np.sqrt(largest * np.maximum(values, 1e-7 * largest)) if self.squared else largest
        return ritz.residuals[: self.k] / np.maximum(values, ROUNDING * scale / self.tol + 1e-300)

    def _bottom(self, state: SolverState, ritz: Ritz, residual: float) -> float:
        """The lower end of the spectrum. A filter amplifies what lies below its interval."""
        if not state.degree:
            return chebyshev.first_filter(ritz, self.floor).low
        bottom = min(state.bottom, float((ritz.values - ritz.residuals).min()))
        if residual > state.residual and state.degree > chebyshev.FIRST_DEGREE:
            # The residual grew, so the last filter amplified eigenvalues below its interval.
            lower = bottom - (ritz.values[self.k - 1] - bottom) / 2
            bottom = min(bottom, max(lower, -float(ritz.magnitudes.max())))
        return max(bottom, self.floor)

    def _filter(
        self, state: SolverState, ritz: Ritz, errors: np.ndarray, bottom: float
    ) -> tuple[Filter, int]:
        """The next filter, and how many leading pairs must be locked out of it."""
        if not state.degree:
            return chebyshev.first_filter(ritz, self.floor), 0
        bottom = max(bottom - 0.1 * (ritz.values[-1] - bottom), self.floor)
        # Early Ritz values are poor guides, so the degree at most doubles.
        longest = min(max(2 * state.degree, chebyshev.FIRST_DEGREE), chebyshev.MOST_DEGREE)
        chosen = chebyshev.damped_interval(ritz, self.k, self.which, bottom, longest)
        wanted = ritz.values[: self.k]
        degree = chebyshev.useful_degree(chosen, wanted, errors / self.tol)
        growth = chosen.growth(np.copysign(ritz.magnitudes, ritz.values))
        lead = growth - growth[self.k - 1]
        room = math.log(chebyshev.DYNAMIC_RANGE / (100 if state.bfloat16 else 1))
        settled = ritz.residuals[: self.k] <= max(
            self.tol * abs(wanted[-1]), ROUNDING * ritz.magnitudes.max()
        )
        locked = int(np.cumprod(settled & (degree * lead[: self.k] > room)).sum())
        # Projection leaves rounding errors along the locked vectors, and the filter amplifies them.
        steepest = max(lead[locked:].max(), lead.max() + 2 * math.log(ROUNDING), 1e-9)
        return replace(chosen, degree=min(degree, max(int(room / steepest), 1))), locked


def block_width(k: int, size: int, dtype: np.dtype) -> int:
    """k columns and some to spare, which speed the last of the k, in whole cache lines."""
    k, floats = int(k), dtype.itemsize // 4
    return min(padded_width(floats * (k + max(SPARE_COLUMNS, k // 10))) // floats, size)
