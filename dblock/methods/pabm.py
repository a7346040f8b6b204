"""Sparse subspace clustering for the popularity-adjusted block model (Noroozi, Rimal, Pensky)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from dblock.clustering.equal_columns import Columns, survey_columns
from dblock.clustering.popularities import (
    Popularities,
    fit_popularities,
    popularity_in,
    squared_norm,
)
from dblock.clustering.popularity_rule import PopularityRule
from dblock.clustering.refinement import refine
from dblock.clustering.self_representation import SubspaceClustering, Subspaces
from dblock.errors import InputError
from dblock.graph.builder import build_graph, parts_of
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import check_undirected
from dblock.linalg.spectra import MAX_PASSES
from dblock.methods.estimator import Estimator
from dblock.runtime.files import Location
from dblock.runtime.job import note
from dblock.runtime.seeds import RandomState

Dictionary = Literal["auto", "columns", "embedding"]

MOST_COLUMNS = 5000  # The paper's form costs K·n passes' worth of columns: past this, it is slow.
PATIENCE = 3  # values of K in a row that may fail to lower equation 35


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
    tol, max_passes, checkpoint, random_state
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

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        dictionary: Dictionary = "auto",
        refine: bool = True,
        tol: float | None = None,
        max_passes: int = MAX_PASSES,
        checkpoint: Location | None = None,
        random_state: RandomState = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.dictionary = dictionary
        self.refine = refine
        self.tol = tol
        self.max_passes = max_passes
        self.checkpoint = checkpoint
        self.random_state = random_state

    def probabilities(self, rows: ArrayLike, columns: ArrayLike) -> np.ndarray:
        """P̂ at some pairs of nodes, given by position as in ``labels_``. The two broadcast.

        It is 0 for an unplaced node. Of a weighted graph it is the expected weight; otherwise it
        is cut off at 1, which a block of rank one may pass.
        """
        self._require_fitted()
        i, j = _pairs(rows, columns, len(self.labels_))
        ends = (popularity_in(self.popularities_, a, self.labels_[b]) for a, b in ((i, j), (j, i)))
        return np.minimum(np.multiply(*ends, dtype=np.float64), self._ceiling)

    def _fit(self, graph: Graph, rng: np.random.Generator) -> None:
        if self.dictionary not in ("auto", "columns", "embedding"):
            raise InputError(
                f"dictionary must be 'auto', 'columns' or 'embedding', not {self.dictionary!r}."
            )
        graph = _undirected(graph)
        steps = _Steps(graph, self.dictionary, rng, self.tol, self.max_passes)
        if self.n_clusters is None:
            found, self.criterion_ = steps.choose_k()
        else:
            found, self.criterion_ = steps.cluster(int(self.n_clusters)), {}
        self.dictionary_, reason = choose_dictionary(graph, found.vectors.width, self.dictionary)
        note(f"Nodes are regressed on {_DICTIONARIES[self.dictionary_]}: {reason}.")
        if self.refine:
            found = steps.refine(found)
        estimate = steps.estimate(found)

        self.labels_, self.confidence_ = found.labels, found.confidence
        self.embedding_, self.spectrum_ = found.vectors.export(), found.spectrum
        self.popularities_, self.squared_error_ = estimate.values.export(), steps.error(estimate)
        self._ceiling = math.inf if graph.weighted else 1.0
        note(f"The estimate of P has ‖P̂ − A‖²/n² = {self.squared_error_ / graph.n_nodes**2:.3g}.")

    def _details(self) -> dict[str, Any]:
        details = {
            "popularities": self.popularities_,
            "squared_error": self.squared_error_,
            "dictionary": self.dictionary_,
        }
        tried = {"k": list(self.criterion_), "criterion": list(self.criterion_.values())}
        return details | {"criterion": pa.table(tried)} if self.criterion_ else details


_DICTIONARIES = {
    "columns": "the columns of A (the paper's form)",
    "embedding": "a sample of an embedding (the scalable form)",
}


def choose_dictionary(graph: Graph, k: int, asked: Dictionary) -> tuple[Dictionary, str]:
    """The form to use, and why."""
    n = int(np.count_nonzero(graph.out_degrees))
    if asked != "auto":
        return asked, "as asked"
    if 4 * k * k > n:
        return "columns", "K² is too near n for an embedding"
    if n > MOST_COLUMNS:
        return "embedding", f"the graph has over {MOST_COLUMNS:,} nodes"
    # Two columns share about degree²/n neighbours, and it takes a few to tell them apart.
    if graph.adjacency.n_entries / n < 2 * math.sqrt(n):
        return "embedding", "the mean degree is under 2√n"
    return "columns", "the graph is small and dense"


@dataclass(frozen=True)
class _Steps:
    """The steps of one fit, on an undirected graph."""

    graph: Graph
    dictionary: Dictionary
    rng: np.random.Generator
    tol: float | None
    max_passes: int

    @cached_property
    def columns(self) -> Columns:
        return survey_columns(self.graph)

    @cached_property
    def squared_norm(self) -> float:
        return squared_norm(self.graph)

    def on_columns(self, k: int) -> bool:
        return choose_dictionary(self.graph, k, self.dictionary)[0] == "columns"

    def cluster(self, k: int) -> Subspaces:
        """Equations 32 and 33, and spectral clustering."""
        ssc = SubspaceClustering(self.graph, self.rng, self.tol, self.max_passes)
        if k == 1:
            return ssc.as_one()
        found = ssc.of_columns(k, self.columns) if self.on_columns(k) else ssc.of_embedding(k)
        components, placed = self.graph.components(), found.labels >= 0
        if np.isin(components[~placed], components[placed]).any():  # cut off in W, but not in A
            return replace(found, labels=PopularityRule.of(self.graph).place(found.labels))
        return found

    def refine(self, found: Subspaces) -> Subspaces:
        refined = refine(found.labels, PopularityRule.of(self.graph), self.rng)
        return replace(found, labels=refined.labels, confidence=refined.confidence)

    def estimate(self, found: Subspaces) -> Popularities:
        """Equation 10."""
        return fit_popularities(self.graph, found.labels, self.tol, self.max_passes)

    def error(self, estimate: Popularities) -> float:
        return max(self.squared_norm - estimate.explained, 0.0)

    def penalty(self, k: int) -> float:
        """Equation 36. Its ρ(A)·n is ‖A‖²/n, which carries over to weights."""
        n = np.count_nonzero(self.graph.out_degrees)
        return self.squared_norm / n * k * math.sqrt(math.log(n) * math.log(k) ** 3)

    def choose_k(self) -> tuple[Subspaces, dict[int, float]]:
        """Equation 35, for each K from 2 until it has stopped falling."""
        criterion: dict[int, float] = {}
        n = int(np.count_nonzero(self.graph.out_degrees))
        for k in range(min(2, n), n + 1):
            found = self.cluster(k)
            # Unrefined, the embedding's misplaced nodes make a cluster too many look worthwhile.
            scored = found if self.on_columns(k) else self.refine(found)
            criterion[k] = self.error(self.estimate(scored)) + self.penalty(k)
            if (best := min(criterion, key=criterion.__getitem__)) == k:
                chosen = found
            elif k - best >= PATIENCE:
                break
        note(f"K={best} has the least penalized error, of {min(criterion)} to {k}.")
        return chosen, criterion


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
