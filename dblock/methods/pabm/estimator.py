"""Sparse subspace clustering for the popularity-adjusted block model (Noroozi, Rimal, Pensky)."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from dblock.errors import InputError
from dblock.graph.build.builder import parts_of
from dblock.graph.graph import Graph, build_graph
from dblock.linalg.laplacians import check_undirected
from dblock.methods.base import Estimator
from dblock.methods.fit import Fit, fitted
from dblock.methods.pabm.problem import Dictionary, Problem, choose_dictionary
from dblock.runtime.job import note
from dblock.tall.export import export


@dataclass(eq=False, repr=False, kw_only=True)
class SparseSubspace(Estimator):
    """Clusters whose nodes each have a popularity of their own in every cluster.

    The expected columns of one cluster span only K dimensions. So each node is regressed on K
    others, which tend to be of its own cluster, and those links are clustered. A directed graph
    is taken as A + Aᵀ.

    Parameters
    ----------
    n_clusters : int, optional
        By default, the K from 2 up that minimizes the paper's penalized error.
    dictionary : "auto", "columns" or "embedding"
        What a node is regressed on: the other columns of A, as in the paper, or a sample of the
        rows of a spectral embedding, which is linear in n and suits sparse graphs too.
    refine : bool
        Whether to move nodes afterwards to their likeliest clusters. The paper does not.
    tol, max_passes, stability, checkpoint, random_state
        As for `RegularizedSpectral`.

    Attributes
    ----------
    labels_, confidence_ : arrays of shape (n,)
    popularities_ : array of shape (n, K)
        Λ, so that P̂[i, j] = Λ[i, labels_[j]] · Λ[j, labels_[i]]. Zarr-backed if memory is short.
    squared_error_ : float
        ‖P̂ − A‖², summed over all n² pairs.
    criterion_ : dict
        Equation 35 for each K that was tried. It is empty if K was given.
    dictionary_ : "columns" or "embedding"
    embedding_ : array of shape (n, K)
        The leading vectors of the links.
    spectrum_, n_clusters_, n_passes_, converged_, result_

    Examples
    --------
    >>> two_cliques = np.kron(np.eye(2), 1 - np.eye(4))
    >>> model = SparseSubspace(2).fit(two_cliques)
    >>> model.labels_.tolist()
    [0, 0, 0, 0, 1, 1, 1, 1]
    >>> model.probabilities([0, 0], [1, 7]).round(2).tolist()
    [0.75, 0.0]
    """

    method = "pabm"
    revision = 2

    dictionary: Dictionary = "auto"
    refine: bool = True
    popularities_: Any = field(init=False)
    _ceiling: float = field(init=False)

    def probabilities(self, rows: ArrayLike, columns: ArrayLike) -> np.ndarray:
        """P̂ at some pairs of nodes, given by position as in ``labels_``. The two broadcast.

        It is 0 for an unplaced node. Of a weighted graph it is the expected weight; otherwise it
        is cut off at 1, which a block of rank one may pass.
        """
        self._require_fitted()
        i, j = _pairs(rows, columns, len(self.labels_))
        last = self.popularities_.shape[1] - 1  # Small components come after, with rows of zeros.
        ends = (self.popularities_[a, self.labels_[b].clip(max=last)] for a, b in ((i, j), (j, i)))
        return np.minimum(np.multiply(*ends, dtype=np.float64), self._ceiling)

    def _fit(self, graph: Graph, rng: np.random.Generator) -> Fit:
        if self.dictionary not in ("auto", "columns", "embedding"):
            raise InputError(
                f"dictionary must be 'auto', 'columns' or 'embedding', not {self.dictionary!r}."
            )
        graph = _undirected(graph)
        problem = Problem(graph, rng, self._stopping, self.dictionary)
        if self.n_clusters is None:
            subspaces, criterion = problem.choose_k()  # equation 35
        else:
            subspaces, criterion = problem.cluster(int(self.n_clusters)), {}  # equations 32, 33
        dictionary, reason = choose_dictionary(graph, subspaces.vectors.width, self.dictionary)
        note(f"Nodes are regressed on {_DICTIONARIES[dictionary]}: {reason}.")
        if self.refine:
            subspaces = problem.refine(subspaces)
        estimate = problem.estimate(subspaces)  # equation 10

        embedding, error = export(subspaces.vectors), problem.error(estimate)
        note(f"The estimate of P has ‖P̂ − A‖²/n² = {error / graph.n_nodes**2:.3g}.")
        details = {
            "popularities": export(estimate.values),
            "squared_error": error,
            "dictionary": dictionary,
        }
        attributes = fitted(**details, criterion=criterion)
        attributes["_ceiling"] = math.inf if graph.weighted else 1.0
        if criterion:
            tried = {"k": list(criterion), "criterion": list(criterion.values())}
            details["criterion"] = pa.table(tried)
        rows = subspaces.labels, subspaces.confidence, embedding
        return Fit(*rows, subspaces.spectrum, details=details, attributes=attributes)


_DICTIONARIES = {
    "columns": "the columns of A (the paper's form)",
    "embedding": "a sample of an embedding (the scalable form)",
}


def _undirected(graph: Graph) -> Graph:
    """The graph, or A + Aᵀ in scratch: the regressions read its rows, and not only products."""
    graph.require_nonnegative()
    check_undirected(graph)
    if graph.symmetric:
        return graph
    parts = parts_of(graph.adjacency) + parts_of(graph.transpose)
    entries = 2 * graph.adjacency.n_entries
    return build_graph(parts, graph.shape, graph.nodes.select(["node"]), expected_entries=entries)


def _pairs(rows: ArrayLike, columns: ArrayLike, n: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        i, j = np.broadcast_arrays(rows, columns)
    except ValueError as error:
        raise InputError("rows and columns must be of one length, or broadcast.") from error
    for nodes in (i, j):
        if nodes.size and not (nodes.dtype.kind in "iu" and 0 <= nodes.min() <= nodes.max() < n):
            raise InputError(
                f"Nodes are given by position, as whole numbers from 0 to {n - 1:,}. "
                "to_frame() has the id at each position."
            )
    return i.astype(np.int64), j.astype(np.int64)
