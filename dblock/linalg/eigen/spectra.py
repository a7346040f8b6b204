"""Leading eigenpairs and singular triplets as tall arrays, for methods to carry on with."""

from dataclasses import dataclass, replace

import numpy as np

from dblock.linalg.eigen.qr import orthonormalize
from dblock.linalg.eigen.ritz import Which
from dblock.linalg.eigen.subspace import SubspaceIteration
from dblock.linalg.operators import Operator
from dblock.linalg.stopping import Stopping, conclude, warn_unresolved
from dblock.runtime.seeds import draw_seed
from dblock.tall.array import Tall

# Entries this near the largest count as ties, so that the solver's error cannot pick the sign.
_NEARLY = 0.93
CROWDED = 6  # Values within this many tolerances of each other cannot be told apart.
LARGE_START = 2**25  # bytes


@dataclass(frozen=True)
class Eigenpairs:
    values: np.ndarray
    vectors: Tall
    spectrum: np.ndarray
    """The values, followed by the rougher ones of the block's spare columns."""
    block: Tall
    """The vectors and the spare columns: the best ``start`` for a related solve."""

    def first(self, k: int) -> "Eigenpairs":
        return replace(self, values=self.values[:k], vectors=self.vectors.columns(slice(k)))


@dataclass(frozen=True)
class SingularTriplets:
    left: Tall
    values: np.ndarray
    right: Tall
    spectrum: np.ndarray
    block: Tall
    """The right vectors and the spare columns: the best ``start`` for a related solve."""

    def first(self, k: int | None) -> "SingularTriplets":
        left, right = self.left.columns(slice(k)), self.right.columns(slice(k))
        return replace(self, left=left, values=self.values[:k], right=right)


def eigenpairs(
    operator: Operator,
    k: int,
    rng: np.random.Generator,
    stop: Stopping,
    *,
    which: Which = "algebraic",
    start: Tall | None = None,
    squared: bool = False,
    bottom: float = np.inf,
) -> Eigenpairs:
    """The k leading eigenpairs of a Hermitian operator. Say ``squared`` of any AᴴA."""
    tol = stop.tol or clustering_tolerance(operator)
    solver = SubspaceIteration(operator, k, which, tol, stop.max_passes, draw_seed(rng), squared)
    ritz = solver.solve(start, bottom)
    if stop.required:
        conclude("The solver", ritz.residual, tol, ritz.products)
    vectors = ritz.block.columns(slice(k))
    return Eigenpairs(ritz.values[:k], vectors * _signs(vectors), ritz.values, ritz.block)


def singular_triplets(
    operator: Operator,
    k: int,
    rng: np.random.Generator,
    stop: Stopping,
    *,
    start: Tall | None = None,
) -> SingularTriplets:
    """The k leading singular triplets, through the eigenvectors V of AᴴA and then the SVD of AV."""
    products = replace(stop, max_passes=stop.max_passes - 1).halved()
    pairs = eigenpairs(operator.H @ operator, k, rng, products, start=start, squared=True)
    triplets = triplets_in_span(operator, pairs.vectors)
    spectrum = np.append(triplets.values, np.sqrt(np.maximum(pairs.spectrum[k:], 0)))
    return replace(triplets, spectrum=spectrum, block=pairs.block)


def triplets_in_span(operator: Operator, span: Tall) -> SingularTriplets:
    """The best triplets whose right vectors lie in the span of some orthonormal columns."""
    image = (operator @ span).keep()
    basis = orthonormalize(image)
    left, values, right = np.linalg.svd(basis.inner(image))
    vectors = span @ right.conj().T
    signs = _signs(vectors)
    return SingularTriplets(basis @ (left * signs), values, vectors * signs, values, vectors)


def as_start(block: Tall) -> Tall:
    """A start stays alive through the next solve, whose plan has no room for a large one."""
    return block.spill() if block.nbytes > LARGE_START else block.keep()


def clustering_tolerance(operator: Operator) -> float:
    """The residual at which to stop when the vectors are only to be rounded to clusters.

    Below 1e-2 the cut of a large graph no longer improves. On one slab, passes cost little.
    """
    return 1e-3 if all(len(cuts) == 2 for cuts in operator.all_cuts()) else 1e-2


def is_crowded(spectrum: np.ndarray, operator: Operator, stop: Stopping) -> bool:
    """Whether a block's values lie so close together that any mix of their vectors would pass.

    A vector's error is about its residual over the distance to other eigenvalues (Davis and Kahan).
    On grids, rings and meshes, hundreds of those lie within the tolerance.
    """
    sizes, tol = np.abs(spectrum), stop.tol or clustering_tolerance(operator)
    return 1 < len(sizes) < min(operator.shape) and np.ptp(sizes) < CROWDED * tol * sizes.max()


def warn_if_crowded(spectrum: np.ndarray, operator: Operator, stop: Stopping) -> None:
    if is_crowded(spectrum, operator, stop):
        warn_unresolved()


def _signs(vectors: Tall) -> np.ndarray:
    """The factors that make the first of each column's largest entries real and positive."""
    thresholds = _NEARLY * np.max(vectors.collect(_peaks), axis=0)
    firsts = np.array(vectors.collect(_first_above, thresholds))
    leaders = firsts[(firsts != 0).argmax(axis=0), np.arange(vectors.width)]
    return np.where(leaders == 0, 1, np.sign(leaders).conj()).astype(vectors.dtype)


def _peaks(block: np.ndarray) -> np.ndarray:
    return np.abs(block).max(axis=0)


def _first_above(block: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Each column's first entry of at least that size, or 0 if it has none."""
    above = np.abs(block) >= thresholds
    rows = np.append(np.flatnonzero(above.any(axis=1)), 0)
    first, columns = rows[above[rows].argmax(axis=0)], np.arange(block.shape[1])
    return block[first, columns] * above[first, columns]
