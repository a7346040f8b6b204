"""Algorithms 1, 3 and 4 of Cucuringu, Dong and Zhang, and a form for more than two clusters."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from dblock.clustering.components import in_support
from dblock.clustering.kmeans import kmeans
from dblock.linalg.eigen.spectra import eigenpairs
from dblock.linalg.laplacians import inverse_roots
from dblock.linalg.operators import single_precision
from dblock.linalg.stopping import Stopping
from dblock.methods.hermitian.model import Arcs, HermitianMatrix, Weights
from dblock.methods.hermitian.sdp import burer_monteiro
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.seeds import draw_seed
from dblock.tall.array import Tall, unit_rows

MOST_ROUNDS = 10  # of Algorithm 4, which section 5.1 finds enough
SETTLED = 0.05  # its threshold t: the angle, in radians, by which a round turns H's weights


@dataclass(frozen=True)
class Rounded(LoopState):
    """A relaxation, rounded to labels. It is also the state of Algorithm 4."""

    labels: np.ndarray
    vectors: Tall
    """Real columns: a complex vector is its real part, then its imaginary part."""
    spectrum: np.ndarray
    block: Tall
    """From which a solve with other weights can start."""
    weights: np.ndarray
    round: int = 0


def relaxed(
    arcs: Arcs,
    solver: str,
    stop: Stopping,
    weights: Weights,
    rng: np.random.Generator,
    start: Tall | None = None,
) -> Rounded:
    """Algorithm 1 or 3: k-means on the top eigenvector of H, or of the SDP's solution."""
    matrix = HermitianMatrix(arcs, weights)  # equation 3
    if solver == "spectral":
        pairs = eigenpairs(matrix, 1, rng, stop, start=start)
        vector, spectrum, block = pairs.vectors, pairs.spectrum, pairs.block
    else:
        rounding = 1e-6 * abs(matrix.factor) * float(arcs.degrees.sum() + 2 * arcs.loops.sum())
        solution = burer_monteiro(matrix, rng, stop, start=start, rounding=rounding)
        vector, spectrum, block = solution.vector, solution.spectrum, solution.factor
    points = vector.map(_real_columns).keep()
    labels = kmeans(points, 2, rng, arcs.placed).labels
    return Rounded(labels, points, spectrum, block, np.array(astuple(weights), float))


def learned(
    arcs: Arcs, relax: Callable[..., Rounded], first: Rounded, rng: np.random.Generator
) -> Rounded:
    """Algorithm 4: estimate p, q and η from the clusters, and cluster again, until they settle."""
    return iterate("parameters", first, partial(_round, arcs, relax, draw_seed(rng)))


def many_clusters(
    arcs: Arcs, start: Weights, k: int, rng: np.random.Generator, stop: Stopping
) -> Rounded:
    """k-means on several eigenvectors of a starting matrix, with degrees regularized.

    Splitting in two again and again would fail: half of a cycle sends as much as it receives.
    """
    scale = inverse_roots(arcs.degrees, None)
    matrix = start.total * (arcs.adjacency + arcs.adjacency.H)  # Real vectors are half the work.
    if start.net:
        matrix = HermitianMatrix(arcs, Weights(start.net, start.total, 0))
    # The eigenvectors of i(A − Aᵀ) come in conjugate pairs, so half of them are enough. Those of
    # −(A + Aᵀ) do not include the vector that only follows the degrees.
    rank = max(k - (start.total < 0) if start.total else k // 2, 1)
    pairs = eigenpairs(matrix.scaled(scale, scale), rank, rng, stop)
    reached = in_support(pairs.vectors, arcs.graph.components(), arcs.degrees)
    points = pairs.vectors * _heights(pairs.spectrum, rank) if start.net else pairs.vectors
    points = points.map(_real_columns) * Tall.of(
        single_precision(scale * reached)[:, None], points.cuts
    )
    # Without A + Aᵀ, a cluster that no flow reaches lies at the origin, so lengths matter.
    labels = kmeans(unit_rows(points) if start.total else points, k, rng, arcs.placed).labels
    vectors, weights = pairs.vectors.map(_real_columns), np.array(astuple(start), float)
    return Rounded(labels, vectors, pairs.spectrum, vectors, weights)


def _round(arcs: Arcs, relax: Callable[..., Rounded], seed: int, state: Rounded) -> Rounded:
    weights = arcs.learn(state.labels)
    before, after = (
        _direction(arcs, terms) for terms in (state.weights, np.array(astuple(weights)))
    )
    if state.round == MOST_ROUNDS or not after.any() or np.linalg.norm(after - before) < SETTLED:
        return replace(state, done=True)
    rounded = relax(weights, np.random.default_rng([seed, state.round]), state.block)
    return replace(rounded, round=state.round + 1)


def _direction(arcs: Arcs, weights: np.ndarray) -> np.ndarray:
    """The three terms' sizes, at length 1: scaling H changes no solution."""
    sizes = weights * [1, 1, -1 / arcs.starts()["both"].ones]
    return sizes / max(float(np.linalg.norm(sizes)), 1e-300)


def _heights(spectrum: np.ndarray, rank: int) -> np.ndarray:
    """How far each eigenvalue stands above the noise. In a cycle of four, only one does."""
    squares = np.maximum(np.append(spectrum, 0), 0) ** 2
    shares = (squares[:rank] - squares[rank]) / max(squares[0], 1e-300)
    return np.sqrt(shares + 1e-6).astype(np.float32)


def _real_columns(block: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(block).view(np.float32)
