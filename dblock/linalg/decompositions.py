"""`eigh` and `svd` as users call them: checked arguments in, arrays out."""

from numbers import Integral
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.csr import Cuts
from dblock.linalg.eigen.qr import orthonormalize
from dblock.linalg.eigen.ritz import Which
from dblock.linalg.eigen.spectra import (
    SingularTriplets,
    eigenpairs,
    singular_triplets,
    triplets_in_span,
)
from dblock.linalg.laplacians import check_undirected, undirected_adjacency
from dblock.linalg.operators import Operator, Recut, single_precision
from dblock.linalg.product.adjacency import as_operator
from dblock.linalg.stopping import MAX_PASSES, Stopping, conclude
from dblock.readers import as_graph
from dblock.runtime.job import job
from dblock.runtime.seeds import RandomState, generator
from dblock.tall.array import Tall
from dblock.tall.export import export

_ALIASES = {"LA": "algebraic", "LM": "magnitude"}  # SciPy's names
SQUARING_RANGE = 1e-2  # Values down to this share of σ₁ are found well enough through AᴴA.
ROUNDING = 3e-7  # A residual that is this share of σ₁ is the rounding of a single product.


@job()
def eigh(
    operator: Any,
    k: int,
    *,
    which: Which = "algebraic",
    tol: float = 1e-3,
    max_passes: int = MAX_PASSES,
    start: Any = None,
    random_state: RandomState = 0,
) -> tuple[np.ndarray, Any]:
    """The k leading eigenvalues and eigenvectors of a graph or a Hermitian operator.

    Parameters
    ----------
    operator : Operator, or anything that `dblock.as_graph` takes
        A graph stands for its adjacency matrix A, or for A + Aᵀ if it is directed.
    k : int
    which : "algebraic" or "magnitude"
        The sense in which the eigenvalues are the largest.
    tol : float
        Stop when ‖Av − λv‖ ≤ tol·|λ| for all k pairs, or at the limit of 32-bit floats.
    max_passes : int
        After this many products, give a `ConvergenceWarning` and the best pairs so far.
    start : array of shape (n, any), optional
        Vectors from a related problem, from which to start.
    random_state : int, Generator or None

    Returns
    -------
    values : array of shape (k,), the largest first
    vectors : array of shape (n, k)
        The first of each column's largest entries is positive. Zarr-backed if the memory budget
        has no room for it.

    Examples
    --------
    >>> triangle = np.ones((3, 3)) - np.eye(3)
    >>> eigh(triangle, 2)[0].round(3)
    array([ 2., -1.])
    """
    if not isinstance(operator, Operator):
        check_undirected(graph := as_graph(operator))
        operator = undirected_adjacency(graph)
    if operator.shape[0] != operator.shape[1]:
        raise InputError(f"eigh needs a square operator, not {operator.shape}. Use svd.")
    operator = Recut.of(operator, operator.row_cuts, operator.row_cuts)
    sense: Any = _ALIASES.get(which, which)
    if sense not in _ALIASES.values():
        raise InputError(f"which must be 'algebraic' or 'magnitude', not {which!r}.")
    check_solver(k, operator.shape, tol, max_passes)
    first, rng = _start(start, operator.row_cuts), generator(random_state)
    pairs = eigenpairs(operator, k, rng, Stopping(tol, max_passes), which=sense, start=first)
    return pairs.values, export(pairs.vectors)


@job()
def svd(
    operator: Any,
    k: int,
    *,
    tol: float = 1e-3,
    max_passes: int = MAX_PASSES,
    start: Any = None,
    random_state: RandomState = 0,
) -> tuple[Any, np.ndarray, Any]:
    """The k leading singular triplets of a graph's adjacency matrix, or of an operator.

    The parameters are those of `eigh`; ``start`` holds right singular vectors as columns. Values
    under a hundredth of the largest are refined afterwards, in up to ``max_passes`` more products.

    Returns
    -------
    u : array of shape (rows, k)
    s : array of shape (k,), the largest first
    vt : array of shape (k, columns)
        The first of each row's largest entries is positive. If the memory budget has no room,
        ``u`` is Zarr-backed and ``vt`` is a dask array over Zarr.

    Examples
    --------
    >>> svd(np.array([[3, 0, 0], [0, 0, 4]]), 2)[1].round(3)
    array([4., 3.])
    """
    operator = as_operator(operator)
    check_solver(k, operator.shape, tol, max_passes)
    first, rng = _start(start, operator.column_cuts), generator(random_state)
    triplets = singular_triplets(operator, k, rng, Stopping(tol, max_passes), start=first)
    triplets = _resolve_small_values(operator, triplets, tol, max_passes)
    return export(triplets.left), triplets.values, export(triplets.right.map(np.conj)).T


def _resolve_small_values(
    operator: Operator, triplets: SingularTriplets, tol: float, max_passes: int
) -> SingularTriplets:
    """The rounding of AᴴA hides small values, so go on with a QR between A and Aᴴ."""
    k, largest = len(triplets.values), triplets.values[0]
    if triplets.values[-1] >= SQUARING_RANGE * largest:
        return triplets
    right, passes = triplets.block.columns(slice(operator.shape[0])), 0
    while True:
        triplets = triplets_in_span(operator, orthonormalize(right))
        right, passes = (operator.H @ triplets.left).keep(), passes + 2
        errors = right - triplets.right * triplets.values.astype(np.float32)
        residuals = np.sqrt(errors.inner(errors).diagonal().real)
        residual = (residuals / (triplets.values + ROUNDING * largest / tol))[:k].max()
        if residual <= tol or passes >= max_passes:
            conclude("The solver", residual, tol, passes)
            return triplets.first(k)


def check_solver(
    k: Any, shape: tuple[int, int], tol: float | None, max_passes: int, name: str = "k"
) -> None:
    """Refuse a count of vectors or a stopping rule that the solver cannot honour."""
    most, side = min(shape), "" if shape[0] == shape[1] else " on the smaller side"
    if not isinstance(k, Integral) or not 1 <= int(k) <= most:
        raise InputError(
            f"{name} must be a whole number from 1 to the number of nodes{side}, {most:,}; "
            f"it is {k!r}."
        )
    if tol is not None and not 0 < tol < 1:
        raise InputError(f"tol is a relative residual, between 0 and 1; it is {tol!r}.")
    if max_passes < 1:
        raise InputError(f"max_passes must be at least 1; it is {max_passes!r}.")


def _start(vectors: Any, cuts: Cuts) -> Tall | None:
    if vectors is None:
        return None
    if np.shape(vectors)[:1] != (cuts[-1],):
        raise InputError(f"start needs {cuts[-1]:,} rows, and has the shape {np.shape(vectors)}.")
    return Tall.of(single_precision(vectors).reshape(cuts[-1], -1), cuts)
