"""A matrix that is already in memory, as one more source of slabs."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.build.builder import parts_of
from dblock.graph.build.sorting import Rules
from dblock.graph.csr import Csr, Slab, balanced_cuts
from dblock.graph.graph import Graph, build_graph
from dblock.graph.nodes import numbered_nodes
from dblock.graph.statistics import Statistics, no_edges, summarize
from dblock.runtime.job import job


@job()
def graph_from_matrix(
    matrix: Any,
    nodes: pa.Table | None = None,
    *,
    directed: bool | None = None,
    bipartite: bool = False,
) -> Graph:
    """Wrap a SciPy or NumPy adjacency matrix, which is never changed and copied only if need be.

    One that is not square is bipartite. ``directed`` means what it does for `build_graph`.
    """
    from scipy import sparse

    matrix = _canonical(matrix)
    bipartite = bipartite or matrix.shape[0] != matrix.shape[1]
    load_nodes = partial(numbered_nodes, matrix.shape, bipartite) if nodes is None else nodes.slice
    adjacency, statistics = _with_statistics(matrix)
    if statistics.unusable or (statistics.nearly_symmetric and not (bipartite or directed)):
        # The builder knows which missing values and which asymmetry are harmless, and mends a copy.
        parts, rules = parts_of(_exact(matrix)), Rules(cells=matrix.shape)
        facts: dict[str, Any] = {"bipartite": bipartite, "directed": directed, "rules": rules}
        return build_graph(parts, matrix.shape, load_nodes(), **facts)
    statistics.check(load_nodes()["node"], matrix.shape, bipartite)
    if directed is False and not (bipartite or statistics.symmetric):
        matrix = matrix.astype(np.float64)
        both = matrix + matrix.T - sparse.diags_array(matrix.diagonal())
        return graph_from_matrix(both, nodes)
    transpose, reverse = adjacency, statistics
    if bipartite or directed or not statistics.symmetric:
        transpose, reverse = _with_statistics(matrix.T.tocsr())
    degrees = statistics.degrees, reverse.degrees
    return Graph(adjacency, transpose, bipartite, *degrees, statistics.totals, load_nodes)


def widened(matrix: Any) -> Any:
    """A sparse matrix as COO of float64, in which repeated pairs cannot overflow as they add."""
    from scipy import sparse

    listed = matrix.tocoo()
    return sparse.coo_array((listed.data.astype(np.float64), listed.coords), listed.shape)


def _canonical(matrix: Any) -> Any:
    """The matrix as CSR with sorted, distinct columns and no stored zeros."""
    from scipy import sparse

    if not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"An adjacency matrix has two dimensions and real numbers; this has the shape "
            f"{matrix.shape} and the type {matrix.dtype}."
        )
    if not min(matrix.shape):
        raise no_edges()
    if sparse.issparse(matrix) and not getattr(matrix, "has_canonical_format", True):
        matrix = widened(matrix)
    elif matrix.dtype.itemsize < 4:
        matrix = matrix.astype(np.float32)
    matrix = sparse.csr_array(matrix)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def _exact(matrix: Any) -> Csr:
    indices = np.ascontiguousarray(matrix.indices, np.int32)
    return Csr(matrix.shape, matrix.indptr, indices, matrix.data)


def _with_statistics(matrix: Any) -> tuple[Csr, Statistics]:
    exact = _exact(matrix)
    statistics = Statistics.join(exact.map(_slab_statistics, balanced_cuts(matrix.indptr)))
    weighted = statistics.weighted and not statistics.unusable
    weights = np.ascontiguousarray(matrix.data, np.float32) if weighted else None
    return Csr(matrix.shape, matrix.indptr, exact.indices, weights), statistics


def _slab_statistics(slab: Slab) -> Statistics:
    return summarize(slab)[1]
