"""The eigensolver: a random tall-skinny block, filtered until its residuals are small.

Each cycle orthonormalizes the block, takes its Ritz pairs, and applies a Chebyshev filter that
is fitted to them. The product that gives the Ritz pairs is the filter's first, so every pass
over the edges raises the polynomial's degree.
"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from dblock.errors import ConvergenceWarning
from dblock.graph.csr import SLAB_WORK
from dblock.linalg import chebyshev
from dblock.linalg.chebyshev import Filter
from dblock.linalg.iteration import iterate
from dblock.linalg.lines import whole_lines
from dblock.linalg.operators import Diagonal, LowRank, Operator
from dblock.linalg.qr import orthonormalize
from dblock.linalg.ritz import Ritz, Which, rayleigh_ritz
from dblock.linalg.tall import Tall
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload

ROUNDING = 3e-6  # A residual this small beside the largest eigenvalue is float32 noise.
# Rounding to 16 bits adds about 0.002 of a typical eigenvalue to a residual, and so is lost in a
# tolerance of 0.01, as long as the wanted eigenvalues are of one size within this factor.
ROUGH_TOLERANCE, ROUGH_RANGE = 1e-2, 30


@dataclass(frozen=True)
class Iterate:
    """The solver between two cycles. When it is done, the block holds the Ritz vectors."""

    block: Tall
    values: np.ndarray
    residual: float = math.inf
    products: int = 0
    degree: int = 0
    bottom: float = math.inf
    """The lowest eigenvalue of which there has been a sign."""
    rough: bool = False
    """Whether the next cycle's products may round their input to 16 bits."""
    done: bool = False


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

    def solve(self, start: Tall | None = None) -> Iterate:
        current_job().progress.phase("Solving")
        state = iterate(self._first_state(start), self._step)
        current_job().record_solve(state.residual, state.residual <= self.tol)
        if state.residual > self.tol:
            warnings.warn(
                f"The solver has not converged: after {state.products} products its residual is "
                f"{state.residual:.2g}, and {self.tol:.2g} was asked. Raise max_passes or tol.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return state

    def _first_state(self, start: Tall | None) -> Iterate:
        cuts, dtype = self.operator.row_cuts, self.operator.dtype
        width = block_width(self.k, cuts[-1], dtype)
        reserve_blocks(self.operator, width)
        if width == cuts[-1]:  # The block spans all there is, and needs no seed.
            return Iterate(Tall.of(np.eye(width, dtype=dtype), cuts), np.empty(0))
        block = Tall.random(cuts, width, self.seed, dtype)
        if start is None:
            return Iterate(block, np.empty(0), rough=self.tol >= ROUGH_TOLERANCE)
        given = min(start.width, width)
        block = start.columns(slice(given)).beside(block.columns(slice(given, None)))
        return Iterate(block, np.empty(0), degree=chebyshev.FIRST_DEGREE // 2)

    def _step(self, state: Iterate) -> Iterate:
        with current_job().roughly(state.rough):
            return self._cycle(state)

    def _cycle(self, state: Iterate) -> Iterate:
        if not state.degree and len(state.block) > 16 * state.block.width:
            basis = state.block.keep()  # A long random block is well conditioned as it is.
        else:
            basis = orthonormalize(state.block, self.seed + state.products)
        image = (self.operator @ basis).keep()
        ritz = rayleigh_ritz(basis, image, self.which)
        errors = self._errors(ritz)
        products = state.products + 1
        residual = float(errors.max()) if basis.width < len(basis) else 0.0  # Nothing is outside.
        # The solver is done when the residual's logarithm has come down from 0 to that of tol.
        share = math.log(max(residual, self.tol)) / math.log(min(self.tol, 0.5))
        current_job().progress.advance(share, f"residual {min(residual, 1):.2g}")

        current = (basis @ ritz.rotation).keep()
        if residual <= self.tol or products >= self.max_products:
            return Iterate(current, ritz.values, residual, products, done=True)
        del basis  # From here on, each name that is dropped frees a tall array.

        bottom = self._bottom(state, ritz, residual)
        chosen, locked = self._filter(state, ritz, errors, bottom)
        degree = min(chosen.degree, self.max_products - products)
        operator, image = self.operator, image @ ritz.rotation
        if locked:
            # Projected out of every product, converged leaders no longer swamp the others.
            leaders = current.columns(slice(locked)).keep()
            rest = Diagonal(np.ones(len(leaders)), leaders.cuts) - LowRank(leaders, leaders)
            operator, image = rest @ operator, rest @ image
        previous, current = current, chosen.first_term(current, image).keep()
        del image
        for _ in range(degree - 1):
            term = chosen.next_term(previous, current, operator @ current).keep()
            previous, current = current, term
        if locked:
            current = leaders.beside(current.columns(slice(locked, None))).keep()
        products += degree - 1
        rough = self.tol >= ROUGH_TOLERANCE and (not state.degree or self._is_flat(ritz))
        return Iterate(current, ritz.values, residual, products, degree, bottom, rough)

    def _is_flat(self, ritz: Ritz) -> bool:
        """Whether the rounding of the block's largest pair is harmless to its last wanted one."""
        return bool(ritz.magnitudes.max() < ROUGH_RANGE * ritz.magnitudes[self.k - 1])

    def _errors(self, ritz: Ritz) -> np.ndarray:
        """The wanted pairs' relative residuals. One that is only rounding counts as within tol."""
        largest, values = ritz.magnitudes.max(), np.abs(ritz.values[: self.k])
        # The rounding in Aᴴ(Av) goes with σ₁σ, not with σ₁².
        scale = np.sqrt(largest * np.maximum(values, 1e-7 * largest)) if self.squared else largest
        return ritz.residuals[: self.k] / np.maximum(values, ROUNDING * scale / self.tol + 1e-300)

    def _bottom(self, state: Iterate, ritz: Ritz, residual: float) -> float:
        """Where the spectrum ends below. A filter that stops short of it lifts the wrong end."""
        if not state.degree:
            return chebyshev.blind_filter(ritz, self.floor).low
        bottom = min(state.bottom, float((ritz.values - ritz.residuals).min()))
        if residual > state.residual and state.degree > chebyshev.FIRST_DEGREE:
            # The last filter lost ground, which is what lifting the wrong end looks like.
            lower = bottom - (ritz.values[self.k - 1] - bottom) / 2
            bottom = min(bottom, max(lower, -float(ritz.magnitudes.max())))
        return max(bottom, self.floor)

    def _filter(
        self, state: Iterate, ritz: Ritz, errors: np.ndarray, bottom: float
    ) -> tuple[Filter, int]:
        """The next filter, and how many leading pairs must be locked out of it."""
        if not state.degree:
            return chebyshev.blind_filter(ritz, self.floor), 0
        bottom = max(bottom - 0.1 * (ritz.values[-1] - bottom), self.floor)
        # Early Ritz values are poor guides, so the degree at most doubles.
        longest = min(max(2 * state.degree, chebyshev.FIRST_DEGREE), chebyshev.MOST_DEGREE)
        chosen = chebyshev.damped_interval(ritz, self.k, self.which, bottom, longest)
        wanted = ritz.values[: self.k]
        degree = chebyshev.useful_degree(chosen, wanted, errors / self.tol)
        growth = chosen.growth(np.copysign(ritz.magnitudes, ritz.values))
        lead = growth - growth[self.k - 1]
        room = math.log(chebyshev.DYNAMIC_RANGE / (100 if state.rough else 1))
        settled = ritz.residuals[: self.k] <= max(
            self.tol * abs(wanted[-1]), ROUNDING * ritz.magnitudes.max()
        )
        locked = int(np.cumprod(settled & (degree * lead[: self.k] > room)).sum())
        # A locked vector is exact only to rounding, and what is left of it grows still.
        steepest = max(lead[locked:].max(), lead.max() + 2 * math.log(ROUNDING), 1e-9)
        return replace(chosen, degree=min(degree, max(int(room / steepest), 1))), locked


def block_width(k: int, size: int, dtype: np.dtype) -> int:
    """k columns and some to spare, which speed the last of the k, in whole cache lines."""
    k, floats = int(k), dtype.itemsize // 4
    return min(whole_lines(floats * (k + max(6, k // 10))) // floats, size)


def reserve_blocks(operator: Operator, width: int, live: int = 6) -> None:
    """Plan the job's memory for products of this operator with blocks of this width."""
    row_bytes = whole_lines(int(width) * operator.dtype.itemsize // 4) * 4
    all_cuts = operator.all_cuts()
    nodes = max(cuts[-1] for cuts in all_cuts)
    block = row_bytes * max(int(np.diff(cuts).max()) for cuts in all_cuts)
    slab = 8 * SLAB_WORK if max(map(len, all_cuts)) > 2 else 0
    current_job().reserve(Workload(nodes, slab + 5 * block, nodes * row_bytes, live))
