"""The choice of K: widen a warm-started block until it reaches the noise, and look for a gap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from dblock.graph.graph import Graph
from dblock.linalg.laplacians import directed_laplacian, inverse_roots
from dblock.linalg.noise import (
    Noise,
    directed_noise,
    eigen_strengths,
    singular_strengths,
)
from dblock.linalg.operators import Operator
from dblock.linalg.ritz import Which
from dblock.linalg.spectra import (
    MAX_PASSES,
    Eigenpairs,
    SingularTriplets,
    eigenpairs,
    singular_triplets,
)
from dblock.linalg.tall import Tall
from dblock.runtime.job import note

Found = TypeVar("Found", Eigenpairs, SingularTriplets)

CAP = 100
STAGES = (10, 26, 58, CAP + 2)  # With their spare columns, these fill whole cache lines.
ROUGH = 0.1  # Ritz values only rise, so a rough solve can show that a block is all signal.
SIGNAL = 1.01  # The edge of the noise is 1, and a random graph's largest value wavers about it.
# A clear gap is twice as deep as the fall over the next ten values. Random spacings never are,
# and the repeated eigenvalues of a lattice seldom.
GAP_DEPTH, GAP_WINDOW = 2, 10
LARGE_START = 2**25  # bytes


@dataclass(frozen=True)
class Rank:
    """What a spectrum says of K."""

    k: int
    signals: int
    """How many values stand above the noise, among those that were computed."""
    gap: bool

    @classmethod
    def of(cls, strengths: np.ndarray) -> "Rank":
        """K is at the last clear gap above the noise, or failing that at the noise, or the cap."""
        signals = int((strengths > SIGNAL).sum())
        most = max(min(signals, CAP), 1)
        gaps = [k for k in range(2, most + 1) if has_gap(strengths, k)]
        return cls(max(gaps, default=most), signals, bool(gaps))

    def __str__(self) -> str:
        if self.signals == 0:
            return (
                "K=1: found no communities, but the graph is too sparse or its weights too uneven "
                "to show any, so K is your choice (-k)."
            )
        if self.signals == 1:
            return "K=1: found no communities. The spectrum is that of a random graph."
        if self.gap:
            return f"Chose K={self.k}, at a clear gap in the spectrum."
        if self.signals <= GAP_WINDOW:
            return f"Chose K={self.k}: that many values of the spectrum stand above the noise."
        used = "the cap" if self.k == CAP else f"all that stand above the noise; the cap is {CAP}"
        return f"The spectrum has no gap, so K is your choice (-k). Used K={self.k}, {used}."


def has_gap(values: np.ndarray, k: int) -> bool:
    """Whether falling values drop clearly after the first k."""
    after = values[k : k + GAP_WINDOW + 1]
    if len(after) < 2:
        return False
    rounding = 1e-3 * abs(values[k - 1])
    return bool(values[k - 1] - after[0] > GAP_DEPTH * (after[0] - after[-1]) + rounding)


def chosen_triplets(
    graph: Graph,
    tau: float | None,
    rng: np.random.Generator,
    *,
    tol: float | None = None,
    max_passes: int = MAX_PASSES,
) -> SingularTriplets:
    """A singular triplet of the `directed_laplacian` for each community. K is ``len(values)``."""
    found, rank = directed_survey(graph, tau, rng, tol, max_passes)
    note(str(rank))
    first = slice(rank.k)
    left, right = found.left.columns(first), found.right.columns(first)
    return replace(found, left=left, values=found.values[first], right=right)


def directed_survey(
    graph: Graph, tau: float | None, rng: np.random.Generator, tol: float | None, max_passes: int
) -> tuple[SingularTriplets, Rank]:
    """As `survey`, for the singular triplets of the `directed_laplacian`."""
    laplacian = directed_laplacian(graph, tau)
    scales = inverse_roots(graph.out_degrees, tau), inverse_roots(graph.in_degrees, tau)
    rows, columns = directed_noise(graph, *scales)

    def solve(k: int, tol: float | None, start: Tall | None) -> SingularTriplets:
        return singular_triplets(laplacian, k, rng, tol=tol, max_passes=max_passes, start=start)

    def strengths(found: SingularTriplets) -> np.ndarray:
        known = singular_strengths(rows, columns, found.left, found.values, found.right)
        ratio = known[-1] / max(found.values[-1], 1e-30)
        return np.append(known, ratio * found.spectrum[len(known) :])

    return _grow(solve, strengths, min(graph.shape), tol)


def survey(
    operator: Operator,
    noise: Noise,
    rng: np.random.Generator,
    *,
    which: Which = "algebraic",
    tol: float | None = None,
    max_passes: int = MAX_PASSES,
) -> tuple[Eigenpairs, Rank]:
    """The eigenpairs of a Hermitian operator down to its noise or the cap, and what they show."""

    def solve(k: int, tol: float | None, start: Tall | None) -> Eigenpairs:
        return eigenpairs(
            operator, k, rng, which=which, tol=tol, max_passes=max_passes, start=start
        )

    def strengths(found: Eigenpairs) -> np.ndarray:
        signed = eigen_strengths(noise, found.spectrum, found.block)
        return signed if which == "algebraic" else -np.sort(-np.abs(signed))

    return _grow(solve, strengths, operator.shape[0], tol)


def leading(found: Eigenpairs, k: int) -> Eigenpairs:
    return replace(found, values=found.values[:k], vectors=found.vectors.columns(slice(k)))


def as_start(block: Tall) -> Tall:
    """A start stays alive through the next solve, whose plan has no room for a large one."""
    return block.spill() if block.nbytes > LARGE_START else block.keep()


def _grow(
    solve: Callable[[int, float | None, Tall | None], Found],
    strengths: Callable[[Found], np.ndarray],
    size: int,
    tol: float | None,
) -> tuple[Found, Rank]:
    start, stages = None, sorted({min(k, size) for k in STAGES})
    for k in stages:
        last = k == stages[-1]
        for rough in (False,) if last else (True, False):
            found = solve(k, max(ROUGH, tol or 0) if rough else tol, start)
            rank = Rank.of(strengths(found))
            if last or (rank.signals < k and not rough):
                return found, rank
            start = as_start(found.block)
            del found
            if rank.signals >= k:
                break
    raise AssertionError("The last stage returns.")
