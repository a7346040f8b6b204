"""A graph's edges: its adjacency matrix, the transpose, and their sums."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dblock.graph.csr import Csr, Cuts, balanced_cuts
from dblock.graph.statistics import Totals


@dataclass(frozen=True, eq=False, repr=False)
class Matrices:
    """A `Graph` without its nodes' ids and columns."""

    adjacency: Csr
    transpose: Csr
    """The same object as ``adjacency`` when the graph is undirected."""
    bipartite: bool
    out_degrees: np.ndarray
    """The sum of each row's weights."""
    in_degrees: np.ndarray
    """The sum of each column's weights."""
    totals: Totals

    @property
    def shape(self) -> tuple[int, int]:
        return self.adjacency.shape

    @property
    def n_nodes(self) -> int:
        return sum(self.shape) if self.bipartite else self.shape[0]

    @property
    def symmetric(self) -> bool:
        return self.transpose is self.adjacency

    @property
    def directed(self) -> bool:
        return not (self.symmetric or self.bipartite)

    @property
    def weighted(self) -> bool:
        return self.adjacency.weights is not None

    @property
    def n_edges(self) -> int:
        """The number of distinct pairs, unordered if the graph is undirected."""
        return self._pairs(self.adjacency.exact_entries)

    @property
    def about_edges(self) -> int:
        """`n_edges`, or for a tractogram an estimate that costs nothing."""
        return self._pairs(self.adjacency.n_entries)

    def _pairs(self, entries: int) -> int:
        return (entries + self.totals.loops) // 2 if self.symmetric else entries

    @property
    def total_weight(self) -> float:
        """The sum of the weights of those pairs."""
        total = float(self.out_degrees.sum())
        return (total + self.totals.loop_weight) / 2 if self.symmetric else total

    @cached_property
    def row_cuts(self) -> Cuts:
        """Where slabs, and the tall arrays that go with them, are cut."""
        if self.directed:  # One cut serves A and Aᵀ, so that their products can be added.
            return balanced_cuts(self.adjacency.indptr[:].astype(int) + self.transpose.indptr[:])
        return balanced_cuts(self.adjacency.indptr[:])

    @cached_property
    def column_cuts(self) -> Cuts:
        return balanced_cuts(self.transpose.indptr[:]) if self.bipartite else self.row_cuts
