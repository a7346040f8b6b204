"""Fragments: components too small to be given a cluster. Their nodes get the label -1.

Most methods tell them after the solve, by `in_support`. Under an operator for which any component
has a leading vector to itself, they must be left out before the solve, by `in_large_component`.
"""

import numpy as np

from dblock.graph.components import connected_components
from dblock.graph.graph import Graph
from dblock.tall.array import Tall, row_norms

# An exact eigenvector lies within one component, so each component's summed leverage is a whole
# number of vectors. Anything far below 1 is the solver's error.
LEAST_SHARE = 0.1


def in_support(vectors: Tall, components: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """True for a node that has edges, in a component on which orthonormal vectors have weight.

    The rows of the others hold only noise, which scaling to unit length would make into a label.
    """
    leverage = np.where(degrees > 0, row_norms(vectors).astype(np.float64) ** 2, 0)
    shares = np.bincount(components, leverage)
    return (leverage > 0) & (shares >= LEAST_SHARE * min(shares.max(), 1))[components]


def in_large_component(
    components: np.ndarray, linked: np.ndarray, k: int, *, of_cluster: float, of_largest: float
) -> np.ndarray:
    """True for a ``linked`` node, if its component has a given share of such nodes.

    The share is of an average one of k clusters, or of the largest component if that is less.
    """
    sizes = np.bincount(components, linked)
    least = min(of_cluster * sizes.sum() / k, of_largest * sizes.max())
    return linked & (sizes >= least)[components]


def side_components(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """The components of senders and of receivers, when each node's two roles are kept apart.

    Singular vectors lie within these as eigenvectors lie within ordinary components.
    """
    rows = graph.shape[0]
    if graph.bipartite:
        both = graph.components()
    else:
        both = connected_components(graph.adjacency, graph.row_cuts, column_offset=rows)
    return both[:rows], both[rows:]
