"""A graph as other libraries hold it: whole, in this process's memory."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import BudgetError, InputError
from dblock.graph.columns import free_name
from dblock.graph.ids import first_repeat
from dblock.graph.matrices import Matrices
from dblock.runtime.memory import format_size
from dblock.runtime.settings import memory_budget

# The peak bytes for each stored entry, while each kind of graph is made.
SCIPY_BYTES, IGRAPH_BYTES, NETWORKX_BYTES = 16, 150, 400


def as_scipy(graph: Matrices) -> Any:
    from scipy.sparse import csr_array

    _require_room(graph, "SciPy", SCIPY_BYTES)
    slab = graph.adjacency.slab(0, graph.shape[0])
    weights = np.ones(len(slab.indices), np.float32) if slab.weights is None else slab.weights
    indptr = slab.indptr.astype(np.int32 if len(weights) < 2**31 else np.int64)
    return csr_array((weights, slab.indices, indptr), graph.shape, copy=True)


def as_networkx(graph: Matrices, nodes: pa.Table) -> Any:
    import networkx

    _require_room(graph, "NetworkX", NETWORKX_BYTES)
    names, records = nodes["node"].to_pylist(), nodes.to_pylist()
    if graph.bipartite:
        sides = np.repeat([0, 1], graph.shape).tolist()
        records = [
            record | {"bipartite": side} for record, side in zip(records, sides, strict=True)
        ]
        if first_repeat(nodes["node"]) is not None:
            names = list(zip(np.take(["row", "column"], sides).tolist(), names, strict=True))
    made = networkx.DiGraph() if graph.directed else networkx.Graph()
    known = (
        {k: v for k, v in record.items() if v is not None and k != "node"} for record in records
    )
    made.add_nodes_from(zip(names, known, strict=True))
    ends, weights = _edges(graph)
    sources, targets = np.fromiter(names, object, len(names))[ends.T]
    if graph.weighted:
        made.add_weighted_edges_from(zip(sources, targets, weights.tolist(), strict=True))
    else:
        made.add_edges_from(zip(sources, targets, strict=True))
    return made


def as_igraph(graph: Matrices, nodes: pa.Table) -> Any:
    if find_spec("igraph") is None:
        raise InputError("igraph is not installed. Install it with pip install igraph.")
    import igraph

    _require_room(graph, "igraph", IGRAPH_BYTES)
    attributes = {"name": nodes["node"].to_pylist()}
    if graph.bipartite:
        attributes["type"] = np.repeat([False, True], graph.shape).tolist()
    for name in nodes.column_names[1:]:
        attributes[free_name(name, attributes)] = nodes[name].to_pylist()
    ends, weights = _edges(graph)
    weighted = {"weight": weights.tolist()} if graph.weighted else {}
    return igraph.Graph(
        graph.n_nodes, ends, graph.directed, vertex_attrs=attributes, edge_attrs=weighted
    )


def _edges(graph: Matrices) -> tuple[np.ndarray, np.ndarray]:
    """Each edge once, as the positions of its two nodes, and the weights."""
    entries = as_scipy(graph).tocoo()
    ends = np.column_stack([entries.row, entries.col + graph.bipartite * graph.shape[0]])
    once = ends[:, 0] <= ends[:, 1] if graph.symmetric else slice(None)
    return ends[once], entries.data[once]


def _require_room(graph: Matrices, library: str, entry_bytes: int) -> None:
    if (needed := entry_bytes * graph.adjacency.n_entries) > (budget := memory_budget()):
        raise BudgetError(
            f"In {library} this graph needs about {format_size(needed)}, and the memory budget is "
            f"{format_size(budget)}. Take a subgraph, or raise it: "
            f"--memory {format_size(needed).replace(' ', '')}."
        )
