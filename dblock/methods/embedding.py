"""Spectral embeddings, without the rounding to clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.graph.weights import rescaled
from dblock.linalg.decompositions import check_solver
from dblock.linalg.eigen.spectra import eigenpairs, singular_triplets, warn_if_crowded
from dblock.linalg.laplacians import (
    check_undirected,
    directed_laplacian,
    inverse_roots,
    undirected_adjacency,
    undirected_degrees,
)
from dblock.linalg.operators import Diagonal, LowRank
from dblock.linalg.product.adjacency import Adjacency
from dblock.linalg.stopping import Stopping
from dblock.methods.laplacian import Laplacian
from dblock.runtime.job import job
from dblock.runtime.seeds import RandomState, generator
from dblock.tall.array import Tall
from dblock.tall.export import export

STOP = Stopping(tol=1e-3)
FINE_STOP = Stopping(tol=1e-4)  # The eigenvalues of a random walk crowd near 1.


@dataclass(frozen=True)
class Positions:
    """The adjacency spectral embedding (Sanna Passino et al., definitions 1 and 2)."""

    values: np.ndarray
    """Eigenvalues by falling magnitude, or singular values."""
    spectrum: np.ndarray
    left: Tall
    right: Tall
    """Orthonormal, as ``left`` is. For an undirected graph they are one object."""

    @classmethod
    def of(cls, graph: Graph, count: int, rng: np.random.Generator, stop: Stopping) -> "Positions":
        adjacency = Adjacency.of(graph)
        if graph.symmetric and not graph.bipartite:
            pairs = eigenpairs(adjacency, count, rng, stop, which="magnitude")
            return cls(pairs.values, pairs.spectrum, pairs.vectors, pairs.vectors)
        triplets = singular_triplets(adjacency, count, rng, stop)
        return cls(triplets.values, triplets.spectrum, triplets.left, triplets.right)

    @classmethod
    def scree(
        cls, graph: Graph, count: int, rng: np.random.Generator, stop: Stopping
    ) -> "Positions":
        """Positions far into the noise, with only the magnitudes of the values.

        Noise has as many values near −λ as near λ. Separating their vectors takes A hundreds of
        passes. In AA they have one eigenvalue, and need no separating.
        """
        if graph.directed or graph.bipartite:
            return cls.of(graph, count, rng, stop)
        adjacency = Adjacency.of(graph)
        pairs = eigenpairs(adjacency @ adjacency, count, rng, stop.halved(), squared=True)
        spectrum = np.sqrt(np.maximum(pairs.spectrum, 0))
        return cls(spectrum[:count], spectrum, pairs.vectors, pairs.vectors)

    def first(self, count: int) -> "Positions":
        """The leading columns, kept, so that the solver's wider block can go."""
        left = self.left.columns(slice(count)).keep()
        right = left if self.right is self.left else self.right.columns(slice(count)).keep()
        return Positions(self.values[:count], self.spectrum, left, right)

    def scaled(self, vectors: Tall) -> Tall:
        return vectors * np.sqrt(np.abs(self.values)).astype(np.float32)

    def of_nodes(self, graph: Graph) -> Tall:
        """A row a node. In a directed graph, where it sends and then where it receives."""
        left, right = self.scaled(self.left), self.scaled(self.right)
        if graph.bipartite:
            return Tall.stack(left, right)
        return left.beside(right) if graph.directed else left


@job()
def adjacency_embedding(graph: Graph, dimensions: int, random_state: RandomState = 0) -> Any:
    """The leading vectors of A, each times the root of its value's magnitude, a row a node."""
    _check(graph, dimensions)
    graph = rescaled(graph)
    positions = Positions.of(graph, dimensions, generator(random_state), STOP)
    warn_if_crowded(positions.spectrum, Adjacency.of(graph), STOP)
    return export(positions.of_nodes(graph))


@job()
def laplacian_embedding(graph: Graph, dimensions: int, random_state: RandomState = 0) -> Any:
    """The leading vectors of the regularized Laplacian, a row a node."""
    _check(graph, dimensions)
    graph, rng = graph.for_fitting(), generator(random_state)
    if graph.bipartite:
        triplets = singular_triplets(directed_laplacian(graph), dimensions, rng, STOP)
        return export(Tall.stack(triplets.left, triplets.right))
    graph.require_nonnegative()
    check_undirected(graph)
    laplacian = Laplacian.of(graph, None, STOP)
    pairs = eigenpairs(laplacian.operator, dimensions, rng, STOP)
    if laplacian.is_crowded(pairs):
        pairs = laplacian.from_coarse(dimensions, rng)
    return export(pairs.vectors)


@job()
def diffusion_embedding(graph: Graph, dimensions: int, random_state: RandomState = 0) -> Any:
    """The diffusion map of Coifman and Lafon (2006) with α = ½, summed over all times.

    Each column is a right eigenvector of the random walk, times λ / (1 − λ). The constant one is
    left out.
    """
    _check(graph, dimensions)
    graph, rng = graph.for_fitting(), generator(random_state)
    graph.require_nonnegative()
    check_undirected(graph)
    degrees, adjacency = undirected_degrees(graph), undirected_adjacency(graph)
    if (pieces := len(np.unique(graph.components()[degrees > 0]))) > 1:
        raise InputError(
            f"A diffusion map needs a connected graph, and this has {pieces:,} components. Say "
            "--largest-component, or join each node to more neighbours."
        )
    check_solver(dimensions + 1, (int(np.count_nonzero(degrees)),) * 2, STOP.tol, 1, "-d, plus 1,")
    density = inverse_roots(degrees, 0)
    volumes = density * (adjacency @ density)
    scale, stationary = density * inverse_roots(volumes, 0), volumes / volumes.sum()
    trivial = Tall.of(np.sqrt(stationary, dtype=np.float32)[:, None], graph.row_cuts)
    walk = adjacency.scaled(scale, scale) + LowRank(trivial, -2.0)  # Its eigenvalue becomes -1.
    pairs = eigenpairs(walk, dimensions, rng, FINE_STOP)
    lengths = (pairs.values / np.maximum(1 - pairs.values, 1e-7)).astype(np.float32)
    to_right = Diagonal(inverse_roots(stationary, 0), graph.row_cuts)
    return export((to_right @ pairs.vectors) * lengths)


def _check(graph: Graph, dimensions: int) -> None:
    check_solver(dimensions, graph.shape, STOP.tol, STOP.max_passes, "The dimension (-d)")
