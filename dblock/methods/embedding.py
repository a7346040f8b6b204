"""Spectral embeddings, without the rounding to clusters."""

from typing import Any

from dblock.graph.graph import Graph
from dblock.linalg.decompositions import check_solver
from dblock.linalg.laplacians import directed_laplacian, regularized_laplacian
from dblock.linalg.spectra import MAX_PASSES, eigenpairs, singular_triplets
from dblock.linalg.tall import Tall
from dblock.runtime.job import job
from dblock.runtime.seeds import RandomState, generator

TOLERANCE = 1e-3


@job()
def laplacian_embedding(graph: Graph, dimensions: int, random_state: RandomState = 0) -> Any:
    """The leading vectors of the regularized Laplacian, a row a node."""
    check_solver(dimensions, min(graph.shape), TOLERANCE, MAX_PASSES, "The dimension (-d)")
    rng = generator(random_state)
    if graph.bipartite:
        found = singular_triplets(directed_laplacian(graph), dimensions, rng, tol=TOLERANCE)
        return Tall.stack(found.left, found.right).export()
    return eigenpairs(regularized_laplacian(graph), dimensions, rng, tol=TOLERANCE).vectors.export()
