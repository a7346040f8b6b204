"""When an iterative solver stops, and what the user is told of it."""

import math
import warnings
from dataclasses import dataclass, replace

from dblock.errors import ConvergenceWarning
from dblock.runtime.job import current_job

MAX_PASSES = 1000


@dataclass(frozen=True)
class Stopping:
    tol: float | None = None
    """The relative residual that is good enough. None leaves it to the solver."""
    max_passes: int = MAX_PASSES
    required: bool = True
    """False for a look at the spectrum, to which stopping short is no fault."""

    def by_default(self, tol: float | None) -> "Stopping":
        return replace(self, tol=self.tol or tol)

    def at_least(self, tol: float) -> "Stopping":
        return replace(self, tol=max(self.tol or 0, tol))

    def limited_to(self, passes: int) -> "Stopping":
        return Stopping(self.tol, min(self.max_passes, passes), required=False)

    def halved(self) -> "Stopping":
        """For an operator that takes two passes a product."""
        return replace(self, max_passes=max(self.max_passes // 2, 1))


def show_residual(residual: float, tol: float) -> None:
    """Progress is how far the residual has fallen from 1 to tol, on a logarithmic scale."""
    share = math.log(max(residual, tol)) / math.log(min(tol, 0.5))
    current_job().progress.advance(share, f"residual {min(residual, 1):.2g}")


def conclude(solver: str, residual: float, tol: float, products: int) -> None:
    """Record how a solve ended, and warn if it stopped short."""
    current_job().record_solve(residual, residual <= tol)
    if residual > tol:
        warnings.warn(
            f"{solver} has not converged: after {products} products its residual is "
            f"{residual:.2g}, and {tol:.2g} was asked. Raise max_passes or tol.",
            ConvergenceWarning,
            stacklevel=3,
        )


def warn_unresolved() -> None:
    """Say that a solve has met its tolerance, and yet has not found the vectors."""
    current_job().converged = False
    warnings.warn(
        "The solver has not resolved the spectrum: its leading values lie too close together, as "
        "on a grid, a ring or a mesh, so the clusters may be arbitrary. Use --method hierarchical "
        "(HierarchicalSpectral), or a far smaller tol.",
        ConvergenceWarning,
        stacklevel=3,
    )
