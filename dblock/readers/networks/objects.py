"""NetworkX and igraph graphs, with their nodes in their own order."""

from typing import Any

import numpy as np

from dblock.readers.networks.listed import Listed, by_attribute


def list_networkx(graph: Any, where: str = "The NetworkX graph") -> Listed:
    positions = {node: position for position, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    return Listed(
        where,
        list(positions),
        np.array([(positions[u], positions[v]) for u, v, _ in edges], np.int32).reshape(-1, 2),
        graph.is_directed(),
        by_attribute([attributes for _, _, attributes in edges]),
        by_attribute([attributes for _, attributes in graph.nodes(data=True)]),
    )


def list_igraph(graph: Any) -> Listed:
    attributes = {name: graph.vs[name] for name in graph.vs.attributes()}
    names = attributes.pop("name", None) or attributes.pop("_nx_name", range(graph.vcount()))
    return Listed(
        "The igraph graph",
        names,
        np.array(graph.get_edgelist(), np.int32).reshape(-1, 2),
        graph.is_directed(),
        {name: graph.es[name] for name in graph.es.attributes()},
        attributes,
    )
