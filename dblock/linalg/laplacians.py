"""The operators that methods build from a graph."""

import numpy as np

from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.graph.matrices import Matrices
from dblock.linalg.operators import Operator
from dblock.linalg.product.adjacency import Adjacency
from dblock.runtime.job import note


def check_undirected(graph: Graph) -> None:
    """For a method that ignores direction: refuse a bipartite graph, and tell of a directed one."""
    if graph.bipartite:
        raise InputError(
            "This needs one set of nodes, and the graph is bipartite. "
            "Use --method disim (DiSim), or linalg.svd."
        )
    if graph.directed:
        note("The graph is directed, and this method is not: it uses A + Aᵀ.")


def undirected_adjacency(graph: Graph) -> Operator:
    """A, or A + Aᵀ of a directed graph."""
    adjacency = Adjacency.of(graph)
    return adjacency if graph.symmetric else adjacency + adjacency.H


def undirected_degrees(graph: Matrices) -> np.ndarray:
    """The sums of the rows of `undirected_adjacency`."""
    return graph.out_degrees if graph.symmetric else graph.out_degrees + graph.in_degrees


def regularized_laplacian(graph: Graph, tau: float | None = None) -> Operator:
    """(D + τI)^-½ A (D + τI)^-½, ignoring direction. τ is the mean degree by default."""
    graph.require_nonnegative()
    check_undirected(graph)
    scale = degree_scale(graph, tau)
    return undirected_adjacency(graph).scaled(scale, scale)


def degree_scale(graph: Graph, tau: float | None) -> np.ndarray:
    """The diagonal of (D + τI)^-½, ignoring direction."""
    return inverse_roots(undirected_degrees(graph), tau)


def directed_laplacian(graph: Graph, tau: float | None = None) -> Operator:
    """(O + τI)^-½ A (P + τI)^-½, for out-degrees O and in-degrees P.

    By default τ is the mean degree, of each side if the graph is bipartite.
    """
    graph.require_nonnegative()
    scales = inverse_roots(graph.out_degrees, tau), inverse_roots(graph.in_degrees, tau)
    return Adjacency.of(graph).scaled(*scales)


def inverse_roots(degrees: np.ndarray, tau: float | None) -> np.ndarray:
    """(degree + τ)^-½, and 0 for a node with no edges."""
    if tau is None:
        tau = float(degrees.mean())
    if not 0 <= tau < np.inf:
        raise InputError(f"tau is added to every degree, so it must be 0 or more, not {tau}.")
    return np.divide(1, np.sqrt(degrees + tau), out=np.zeros(len(degrees)), where=degrees > 0)
