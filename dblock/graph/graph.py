"""The graph that every method takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.csr import Csr, Cuts, Slab, balanced_cuts
from dblock.runtime import cards, files
from dblock.runtime.job import job


@dataclass(frozen=True)
class Totals:
    """What is counted once, when a graph is built."""

    loops: int
    loop_weight: float
    lightest: float


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A sparse graph that is read a slab at a time, with its nodes' ids and columns.

    Get one from `dblock.import_graph`, `dblock.open_graph` or `dblock.as_graph`. Row i and
    column i of the adjacency matrix are node i. The nodes of a bipartite graph are its rows,
    followed by its columns.
    """

    adjacency: Csr
    transpose: Csr
    """The same object as ``adjacency`` when the graph is undirected."""
    bipartite: bool
    out_degrees: np.ndarray
    """The sum of each row's weights."""
    in_degrees: np.ndarray
    """The sum of each column's weights."""
    totals: Totals
    load_nodes: Callable[[], pa.Table]
    url: str | None = None
    """Where the store is, if the user has one."""
    positions: np.ndarray | None = None
    """For a subgraph, where each node stood in the whole graph, which had ``whole_nodes``."""
    whole_nodes: int | None = None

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
        entries = self.adjacency.n_entries
        return (entries + self.totals.loops) // 2 if self.symmetric else entries

    @property
    def total_weight(self) -> float:
        """The sum of the weights of those pairs."""
        total = float(self.out_degrees.sum())
        return (total + self.totals.loop_weight) / 2 if self.symmetric else total

    @cached_property
    def nodes(self) -> pa.Table:
        """A row a node: its id in the column ``node``, then any node columns."""
        return self.load_nodes()

    @property
    def node_ids(self) -> pa.ChunkedArray:
        return self.nodes["node"]

    @cached_property
    def row_cuts(self) -> Cuts:
        """Where slabs, and the tall arrays that go with them, are cut."""
        if self.directed:  # One cut serves A and Aᵀ, so that their products can be added.
            return balanced_cuts(self.adjacency.indptr[:].astype(int) + self.transpose.indptr[:])
        return balanced_cuts(self.adjacency.indptr[:])

    @cached_property
    def column_cuts(self) -> Cuts:
        return balanced_cuts(self.transpose.indptr[:]) if self.bipartite else self.row_cuts

    def components(self) -> np.ndarray:
        """Each node's connected component, ignoring direction. The largest is number 0."""
        return self._components

    @cached_property
    def _components(self) -> np.ndarray:
        from dblock.graph.components import connected_components

        offset = self.shape[0] if self.bipartite else 0
        return connected_components(self.adjacency, self.row_cuts, column_offset=offset)

    def subgraph(self, keep: np.ndarray) -> "Graph":
        """The graph among the nodes at which the boolean array ``keep`` is true."""
        from dblock.graph.subgraph import subgraph

        if (part := subgraph(self, keep)) is self:
            return self
        positions = np.flatnonzero(keep) if self.positions is None else self.positions[keep]
        return replace(part, positions=positions, whole_nodes=self.whole_nodes or self.n_nodes)

    def largest_component(self) -> "Graph":
        return self.subgraph(self.components() == 0)

    def with_weights(self, kind: str) -> "Graph":
        """The same graph with its weights ``"raw"``, ``"binary"``, ``"log"`` or ``"rank"``."""
        from dblock.graph.weights import reweighted

        if (changed := reweighted(self, kind)) is self:
            return self
        return replace(changed, positions=self.positions, whole_nodes=self.whole_nodes)

    def require_nonnegative(self) -> None:
        """Refuse negative weights, naming one: degrees mean nothing with them."""
        if self.totals.lightest >= 0:
            return
        with job():
            found = self.adjacency.map(_first_negative, self.row_cuts)
        row, column, weight = next(filter(None, found))
        raise InputError(
            f"{name_edge(self.node_ids, row, column, self.shape, self.bipartite)} has the negative "
            f"weight {weight:g}, and this method needs degrees. Drop or shift the negative "
            "weights, or ignore all weights with --weights binary."
        )

    def __str__(self) -> str:
        kind = "bipartite" if self.bipartite else "directed" if self.directed else "undirected"
        nodes = "{:,} + {:,}".format(*self.shape) if self.bipartite else f"{self.n_nodes:,}"
        weighted = ", weighted" if self.weighted else ""
        return f"{nodes} nodes, {self.n_edges:,} edges, {kind}{weighted}"

    def __repr__(self) -> str:
        return f"<Graph: {self}>"

    def _repr_html_(self) -> str:
        sides = {"Out-degree": self.out_degrees, "In-degree": self.in_degrees}
        if self.bipartite:
            sides = {"Row degree": self.out_degrees, "Column degree": self.in_degrees}
        facts = {
            name: f"{d.min():,.6g} to {d.max():,.6g}, median {np.median(d):,.6g}"
            for name, d in ({"Degree": self.out_degrees} if self.symmetric else sides).items()
        }
        facts["Loops"] = f"{self.totals.loops:,}"
        if self.weighted:
            facts["Total weight"] = f"{self.total_weight:,.12g}"
        if self.url:
            facts["Store"] = files.redact(self.url)
        first = cards.table("The first nodes", self.nodes.slice(0, 5).to_pylist())
        return cards.card(f"Graph: {self}", facts, first)


def name_edge(ids: Any, row: int, column: int, shape: tuple[int, int], bipartite: bool) -> str:
    """An entry of the adjacency matrix, in the user's own ids."""
    target = column + shape[0] if bipartite else column
    return f"The edge from {ids[row].as_py()} to {ids[target].as_py()}"


def _first_negative(slab: Slab) -> tuple[int, int, float] | None:
    if slab.weights is None or not (negative := slab.weights < 0).any():
        return None
    entry = negative.argmax()
    return int(slab.rows()[entry]), int(slab.indices[entry]), float(slab.weights[entry])
