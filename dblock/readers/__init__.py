"""A file or an object to a `Graph`."""

import os
from functools import partial
from typing import Any

import pyarrow as pa

from dblock.graph.builder import build_graph, parts_of
from dblock.graph.entries import Entries
from dblock.graph.graph import Graph
from dblock.graph.in_memory import graph_from_matrix
from dblock.graph.store import open_graph
from dblock.runtime import files
from dblock.runtime.job import job


@job()
def as_graph(
    data: Any, *, directed: bool | None = None, bipartite: bool = False, **columns: Any
) -> Graph:
    """The graph in a store, an edge list or a matrix."""
    if isinstance(data, Graph):
        return data
    if not isinstance(data, str | os.PathLike):
        return graph_from_matrix(data, directed=directed, bipartite=bipartite)
    if os.path.isdir(data):
        return open_graph(data)
    return _read_csv(data, None, False, directed, bipartite, **columns)


@job()
def import_graph(
    data: Any,
    store: files.Location,
    *,
    overwrite: bool = False,
    directed: bool | None = None,
    bipartite: bool = False,
    **columns: Any,
) -> Graph:
    """Write a graph as a store."""
    if isinstance(data, str | os.PathLike) and not os.path.isdir(data):
        return _read_csv(data, store, overwrite, directed, bipartite, **columns)
    graph = as_graph(data, directed=directed, bipartite=bipartite)
    return build_graph(
        parts_of(graph.adjacency),
        graph.shape,
        graph.nodes,
        store,
        bipartite=graph.bipartite,
        directed=graph.directed or None,
        overwrite=overwrite,
    )


def _read_csv(
    path: Any,
    url: Any,
    overwrite: bool,
    directed: bool | None,
    bipartite: bool,
    source: str | None = None,
    target: str | None = None,
    weight: str | None = None,
) -> Graph:
    from pyarrow import compute, csv

    table = csv.read_csv(os.fspath(path))
    ends = [table[source or 0], table[target or 1]]
    weight = weight or ("weight" if "weight" in table.column_names else None)
    weights = table[weight].to_numpy().astype(float) if weight else None
    sides = ends if bipartite else [pa.chunked_array(ends[0].chunks + ends[1].chunks)] * 2
    ids = [side.unique().sort() for side in sides]
    rows, columns = (compute.index_in(e, i).to_numpy() for e, i in zip(ends, ids, strict=True))
    return build_graph(
        [partial(list, [Entries(rows, columns, weights)])],
        (len(ids[0]), len(ids[1])),
        pa.table({"node": pa.concat_arrays(ids) if bipartite else ids[0]}),
        url,
        bipartite=bipartite,
        directed=directed,
        overwrite=overwrite,
    )
