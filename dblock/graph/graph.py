"""The graph that every method takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.graph.brain import Series, brain_of, open_brain, write_brain
from dblock.graph.build.builder import build_matrices
from dblock.graph.build.entries import Part
from dblock.graph.components import connected_components
from dblock.graph.export import as_igraph, as_networkx, as_scipy
from dblock.graph.grayordinates import Grayordinates
from dblock.graph.matrices import Matrices
from dblock.graph.nodes import read_table
from dblock.graph.projection import Projection
from dblock.graph.selection import chosen_nodes
from dblock.graph.signs import negative_weight, positive_matrices
from dblock.graph.spool import filtered
from dblock.graph.store import open_matrices
from dblock.graph.subgraph import submatrices
from dblock.graph.voxel_grid import VoxelGrid
from dblock.graph.weights import rescaled, reweighted
from dblock.runtime import html_repr
from dblock.storage import files, places
from dblock.storage.identity import Identity


@dataclass(frozen=True, eq=False, repr=False)
class Graph(Matrices):
    """A sparse graph that is read a slab at a time, with its nodes' ids and columns.

    Get one from `dblock.import_graph`, `dblock.open_graph` or `dblock.as_graph`. Row i and
    column i of the adjacency matrix are node i. The nodes of a bipartite graph are its rows,
    followed by its columns.
    """

    load_nodes: Callable[[], pa.Table]
    url: str | None = None
    """Where the store is, if the user has one."""
    positions: np.ndarray | None = None
    """For a subgraph, where each node stood in the whole graph, which had ``whole_nodes``."""
    whole_nodes: int | None = None
    inputs: tuple[str, ...] = ()
    """The files and stores that it was read from, which no output may replace."""
    grid: VoxelGrid | None = None
    """For a tractogram or a 4-D image, the grid whose voxels are the nodes."""
    grayordinates: Grayordinates | None = None
    """For nodes on the brain's surface, where they lie."""
    series: Series | None = None
    """The time series from which it was made."""

    @classmethod
    def of(cls, matrices: Matrices, load_nodes: Callable[[], pa.Table], **more: Any) -> "Graph":
        return cls(**vars(matrices), load_nodes=load_nodes, **more)

    @cached_property
    def nodes(self) -> pa.Table:
        """A row a node: its id in the column ``node``, then any node columns."""
        return self.load_nodes()

    @property
    def node_ids(self) -> pa.ChunkedArray:
        return self.nodes["node"]

    @property
    def node_index(self) -> Any:
        """The ids as a pandas Index, so that ``frame.loc[graph.node_index]`` follows the graph."""
        import pandas as pd

        return pd.Index(self.node_ids.to_pandas(), name="node")

    def to_scipy(self) -> Any:
        """The adjacency matrix as a CSR array of float32, in the order of `node_ids`.

        That of a bipartite graph has a row for each of its rows, and a column for each column.
        """
        return as_scipy(self)

    def to_networkx(self) -> Any:
        """The graph with its ids, its node columns and any ``weight``, in the order of `node_ids`.

        The nodes of a bipartite graph have the attribute ``bipartite``. If its two sides share
        ids, a node is a pair such as ``("row", 7)`` or ``("column", 7)``.
        """
        return as_networkx(self, self.nodes)

    def to_igraph(self) -> Any:
        """The graph for igraph. The ids are the attribute ``name``, and the sides ``type``."""
        return as_igraph(self, self.nodes)

    def components(self) -> np.ndarray:
        """Each node's connected component, ignoring direction. The largest is number 0."""
        return self._components

    @cached_property
    def _components(self) -> np.ndarray:
        offset = self.shape[0] if self.bipartite else 0
        return connected_components(self.adjacency, self.row_cuts, column_offset=offset)

    def subgraph(self, keep: Any) -> "Graph":
        """The graph among some of the nodes, in this graph's order.

        ``keep`` is their ids, an array with a boolean for each node, or a pandas Series of
        booleans. A Series is joined by the ids in its index, and a node that it lacks is dropped.
        """
        keep = chosen_nodes(keep, self.node_ids)
        if keep.all():
            return self
        nodes, whole_nodes = filtered(self.nodes, keep), self.whole_nodes or self.n_nodes
        positions = np.flatnonzero(keep) if self.positions is None else self.positions[keep]
        part = submatrices(self, keep, nodes)
        return Graph.of(
            part,
            nodes.slice,
            positions=positions,
            whole_nodes=whole_nodes,
            inputs=self.inputs,
            **brain_of(self),
        )

    def largest_component(self) -> "Graph":
        return self.subgraph(self.components() == 0)

    def with_weights(self, kind: str) -> "Graph":
        """The same graph with its weights ``"raw"``, ``"binary"``, ``"log"`` or ``"rank"``.

        The last three start from the `positive_part`.
        """
        return reweighted(self if kind == "raw" else self.positive_part(), kind)

    def positive_part(self) -> "Graph":
        """An undirected graph, such as a correlation matrix, without its negative weights.

        Any other graph stays as it is: its signs may mean inhibition or distrust.
        """
        if self.totals.lightest >= 0 or not self.symmetric:
            return self
        return replace(self, **vars(positive_matrices(self, self.nodes)))

    def for_fitting(self) -> "Graph":
        """The `positive_part`, with its weights in a unit that float32 can compute with."""
        return rescaled(self.positive_part())

    def require_nonnegative(self) -> None:
        """Refuse negative weights, naming one: degrees mean nothing with them."""
        if self.totals.lightest < 0:
            raise negative_weight(self, self.node_ids)

    def __str__(self) -> str:
        kind = "bipartite" if self.bipartite else "directed" if self.directed else "undirected"
        nodes = "{:,} + {:,}".format(*self.shape) if self.bipartite else f"{self.n_nodes:,}"
        weighted = ", weighted" if self.weighted else ""
        if isinstance(matrix := self.adjacency, Projection):
            return f"{nodes} nodes, {matrix.streamlines.shape[0]:,} streamlines, {kind}{weighted}"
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
        first = html_repr.table("The first nodes", self.nodes.slice(0, 5).to_pylist())
        return html_repr.panel(f"Graph: {self}", facts, first)


def open_graph(store: files.Location) -> Graph:
    """Open a store that `dblock.import_graph` or `dblock.simulate` wrote.

    Only the degrees are read now. A store that is unfinished or damaged raises `StoreError`,
    and so does any later read once another store has taken its place.
    """
    identity = Identity.of(url := files.absolute(store))
    with identity.reading():
        matrices, load_nodes = open_matrices(url, identity), partial(_stored_nodes, identity)
        brain = open_brain(url, identity)
    return Graph.of(matrices, load_nodes, url=url, inputs=places.origins(url), **brain)


def build_graph(
    parts: Sequence[Part],
    shape: tuple[int, int],
    nodes: pa.Table,
    url: files.Location | None = None,
    brain: dict[str, Any] | None = None,
    **options: Any,
) -> Graph:
    """The graph that `build_matrices` writes. ``brain`` is what `brain_of` gives."""
    written = []

    def attach(place: str) -> dict[str, Any]:
        written.append(place)
        return write_brain(place, **brain or {})

    matrices = build_matrices(parts, shape, nodes, url, attach=attach, **options)
    if url:
        return open_graph(url)
    return Graph.of(matrices, nodes.slice, **open_brain(written[0], None, matrices.adjacency))


def _stored_nodes(store: Identity) -> pa.Table:
    with store.reading():
        return read_table(f"{store.url}/nodes")
