"""NetworkX and igraph graphs, with their nodes in their own order."""

from typing import Any

import numpy as np

from dblock.readers.networks.listed import Listed
from dblock.readers.networks.records import Records
from dblock.readers.options import Options
from dblock.readers.source import Source


def list_networkx(graph: Any, where: str, reserved: int | None = None) -> Listed:
    records = Records(where, reserved)
    for name, attributes in graph.nodes(data=True):
        records.add_node(name, attributes)
    for source, target, attributes in graph.edges(data=True):
        records.add_edge(source, target, attributes)
    return records.listed(graph.is_directed())


def read_networkx(graph: Any, options: Options) -> Source:
    return list_networkx(graph, "The NetworkX graph").source(options)


def read_igraph(graph: Any, options: Options) -> Source:
    attributes = {name: graph.vs[name] for name in graph.vs.attributes()}
    names = attributes.pop("name", None) or attributes.pop("_nx_name", range(graph.vcount()))
    return Listed(
        "The igraph graph",
        names,
        np.array(graph.get_edgelist(), np.int32).reshape(-1, 2),
        graph.is_directed(),
        {name: graph.es[name] for name in graph.es.attributes()},
        attributes,
    ).source(options)
