"""The steps on one graph: clustering at a given K, the estimate of P, and the choice of K."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from dblock.clustering.refinement import refine
from dblock.graph.graph import Graph
from dblock.methods.pabm.equal_columns import DistinctColumns, find_equal_columns
from dblock.methods.pabm.popularities import Popularities, fit_popularities
from dblock.methods.pabm.popularity_rule import PopularityRule
from dblock.methods.pabm.self_representation import SubspaceClustering, Subspaces
from dblock.resume.iteration import stage
from dblock.runtime.job import note

Dictionary = Literal["auto", "columns", "embedding"]

MOST_COLUMNS = 5000  # The paper's form costs K·n passes' worth of columns: past this, it is slow.
PATIENCE = 3  # values of K in a row that may fail to lower equation 35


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
class Problem(SubspaceClustering):
    """An undirected graph, and the settings that hold for every K."""

    dictionary: Dictionary

    @cached_property
    def columns(self) -> DistinctColumns:
        return find_equal_columns(self.graph)

    @cached_property
    def squared_norm(self) -> float:
        """‖A‖²."""
        graph = self.graph
        return float(
            self.columns.norms @ self.columns.norms if graph.weighted else graph.adjacency.n_entries
        )

    def on_columns(self, k: int) -> bool:
        return choose_dictionary(self.graph, k, self.dictionary)[0] == "columns"

    def cluster(self, k: int) -> Subspaces:
        """Equations 32 and 33, and spectral clustering."""
        if k == 1:
            return self.as_one()
        subspaces = self.of_columns(k, self.columns) if self.on_columns(k) else self.of_embedding(k)
        components, placed = self.graph.components(), subspaces.labels >= 0
        if np.isin(components[~placed], components[placed]).any():  # cut off in W, but not in A
            return replace(subspaces, labels=PopularityRule.of(self.graph).place(subspaces.labels))
        return subspaces

    def refine(self, subspaces: Subspaces) -> Subspaces:
        refined = refine(subspaces.labels, PopularityRule.of(self.graph), self.rng)
        return replace(subspaces, labels=refined.labels, confidence=refined.confidence)

    def estimate(self, subspaces: Subspaces) -> Popularities:
        """Equation 10."""
        return fit_popularities(self.graph, subspaces.labels, self.stop)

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
            with stage(f"k-{k}"):
                subspaces = self.cluster(k)
                # Unrefined, the embedding's misplaced nodes make one more cluster look worthwhile.
                scored = subspaces if self.on_columns(k) else self.refine(subspaces)
                criterion[k] = self.error(self.estimate(scored)) + self.penalty(k)
            if (best := min(criterion, key=criterion.__getitem__)) == k:
                chosen = subspaces
            elif k - best >= PATIENCE:
                break
        note(f"K={best} has the least penalized error, of {min(criterion)} to {k}.")
        return chosen, criterion
