"""The choice of K: widen a warm-started block until it reaches the noise, and look for a gap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from dblock.clustering.choose_k.noise import (
    Noise,
    directed_noise,
    eigen_strengths,
    singular_strengths,
)
from dblock.graph.graph import Graph
from dblock.linalg.eigen.ritz import Which
from dblock.linalg.eigen.spectra import (
    Eigenpairs,
    SingularTriplets,
    as_start,
    eigenpairs,
    singular_triplets,
)
from dblock.linalg.laplacians import directed_laplacian, inverse_roots
from dblock.linalg.operators import Operator
from dblock.linalg.stopping import Stopping
from dblock.resume.iteration import stage
from dblock.tall.array import Tall

Found = TypeVar("Found", Eigenpairs, SingularTriplets)

CAP = 100
WIDTHS = (10, 26, 58, CAP + 2)  # With their spare columns, these fill whole cache lines.
# Ritz values only rise, so even a loose solve can show that a whole block is above the noise.
SCREENING_TOLERANCE = 0.1
SIGNAL = 1.01  # The edge of the noise is 1, and a random graph's largest value wavers about it.
# A clear gap is twice as deep as the fall over the next ten values. Random spacings never are,
# and the repeated eigenvalues of a lattice seldom. The rule is dblock's own.
GAP_DEPTH, GAP_WINDOW = 2, 10
PASSES = 26  # for a look. A value 3% above the noise grows 500 times in this many.


@dataclass(frozen=True)
class Rank:
    """What a spectrum says of K."""

    k: int
    signals: int
    """How many values stand above the noise, among those that were computed."""
    gap: bool

    @classmethod
    def of(cls, strengths: np.ndarray, cap: int = CAP) -> "Rank":
        """K is at the last clear gap above the noise, or failing that at the noise, or the cap."""
        signals = int((strengths > SIGNAL).sum())
        most = max(min(signals, cap), 1)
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


def eigen_rank(
    operator: Operator,
    noise: Noise,
    rng: np.random.Generator,
    stop: Stopping,
    which: Which,
    widths: tuple[int, ...] = WIDTHS,
    start: Tall | None = None,
) -> tuple[Eigenpairs, Rank]:
    """What the spectrum of a Hermitian operator says of K, and that many eigenpairs."""

    def strengths(pairs: Eigenpairs) -> np.ndarray:
        signed = eigen_strengths(noise, pairs.spectrum, pairs.block)
        return signed if which == "algebraic" else -np.sort(-np.abs(signed))

    solve = partial(eigenpairs, operator, rng=rng, which=which)
    widths = tuple(min(k, operator.shape[0]) for k in widths)
    return _widen_to_noise(solve, strengths, widths, stop, start)


def singular_rank(
    graph: Graph,
    tau: float | None,
    rng: np.random.Generator,
    stop: Stopping,
    widths: tuple[int, ...] = WIDTHS,
) -> tuple[SingularTriplets, Rank]:
    """The singular triplets of the `directed_laplacian`, and how many stand above the noise."""
    solve = partial(singular_triplets, directed_laplacian(graph, tau), rng=rng)
    scales = inverse_roots(graph.out_degrees, tau), inverse_roots(graph.in_degrees, tau)
    rows, columns = directed_noise(graph, *scales)

    def strengths(triplets: SingularTriplets) -> np.ndarray:
        known = singular_strengths(rows, columns, triplets.left, triplets.values, triplets.right)
        ratio = known[-1] / max(triplets.values[-1], 1e-30)
        return np.append(known, ratio * triplets.spectrum[len(known) :])

    return _widen_to_noise(
        solve, strengths, tuple(min(k, *graph.shape) for k in widths), stop, None
    )


def _widen_to_noise(
    solve: Callable[..., Found],
    strengths: Callable[[Found], np.ndarray],
    widths: tuple[int, ...],
    stop: Stopping,
    start: Tall | None,
) -> tuple[Found, Rank]:
    widths = tuple(sorted(set(widths)))
    for k in widths:
        last = k == widths[-1]
        for screening in (True, False) if stop.required and not last else (False,):
            with stage(f"screen-{k}" if screening else f"rank-{k}"):
                tolerance = stop.at_least(SCREENING_TOLERANCE) if screening else stop
                solution = solve(k, stop=tolerance, start=start)
            rank = Rank.of(strengths(solution))
            if last or (rank.signals < k and not screening):
                return solution.first(rank.k), rank
            start = as_start(solution.block)
            del solution
            if rank.signals >= k:
                break
    raise AssertionError("The last width returns.")
