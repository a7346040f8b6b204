"""Node-link JSON, as NetworkX, D3, Cytoscape and graphology write it, and the JSON Graph Format."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.ids import EXACT_FLOATS
from dblock.readers.inputs import File
from dblock.readers.networks.listed import Listed
from dblock.readers.networks.records import Records
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.lines import Lines
from dblock.readers.text.parsing_memory import TextCounts, reserve_parsing

Record = dict[str, Any]

_IDS = ("id", "key", "name")
_ENDS = (("source", "target"), ("from", "to"))
_NESTED = ("data", "attributes", "metadata")  # Some writers keep a record's fields in one of these.
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_DIRECTIONS = {
    "directed": _TRUTHS,
    "is_directed": _TRUTHS,
    "undirected": {word: not truth for word, truth in _TRUTHS.items()},
    "type": {"directed": True, "undirected": False},
}
"""The fields in which a graph or an edge says whether it is directed, and what their values say."""


def read_node_link(file: File, options: Options) -> Source:
    tally = TextCounts.of(file, "{", "[", ",")
    # The text is held beside the objects and the values that it becomes.
    held = 2 * tally.text_bytes + 160 * tally.marks["{"] + 80 * tally.marks["["]
    reserve_parsing(held := held + 90 * tally.marks[","])
    try:
        listed = _listed(json.loads(Lines.of(file).text()), Records(file.name, held))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{file.name} is not one JSON document: {error}. Correct it.") from error
    except (LookupError, TypeError, AttributeError, StopIteration) as error:
        raise InputError(
            f"{file.name} is JSON, but not node-link JSON, which lists nodes with an id, and links "
            "or edges with a source and a target. Save it so, or as CSV."
        ) from error
    return listed.source(options)


def _listed(document: Any, records: Records) -> Listed:
    graph = _graph_in(document, records.where)
    nodes, links = graph.get("nodes", []), graph["links" if "links" in graph else "edges"]
    if isinstance(nodes, dict):  # The JSON Graph Format keeps them by their ids.
        nodes = [node | {"id": name} for name, node in nodes.items()]
    for place, node in enumerate(nodes):
        nodes[place] = _flat(node)
    key = next((key for key in _IDS if all(key in node for node in nodes)), None)
    names = [str(_hashable(node.pop(key)) if key else n) for n, node in enumerate(nodes)]
    for name, node in zip(names, _drained(nodes), strict=True):
        records.add_node(name, node)
    for place, link in enumerate(links):
        links[place] = _flat(link)
    keys = next(pair for pair in _ENDS if all(pair[0] in link for link in links))
    are_places = _are_places({_hashable(link[k]) for link in links for k in keys}, names, records)
    directed = _directions(links, _direction_of_graph(graph, document))
    for link in _drained(links):
        ends = [_hashable(link.pop(key)) for key in keys]
        source, target = (names[end] if are_places else str(end) for end in ends)
        records.add_edge(source, target, link)
    return records.listed(directed)


def _graph_in(document: Any, where: str) -> Record:
    """The object that holds the nodes and the edges."""
    if "graphs" in document:
        if len(document["graphs"]) > 1:
            raise InputError(f"{where} holds several graphs. Put each in a file of its own.")
        return document["graphs"][0]
    graph = document.get("elements", document if "nodes" in document else document.get("graph"))
    if not isinstance(graph, list):
        return graph or document
    kinds: Record = {"nodes": [], "edges": []}  # Cytoscape may keep both in one list.
    for element in _drained(graph):
        kinds["edges" if {"source", "target"} <= element["data"].keys() else "nodes"] += [element]
    return kinds


def _are_places(ends: set[Any], names: list[str], records: Records) -> bool:
    """Whether edges give their ends by places in the list of nodes, as D3's may."""
    if not names or not (unknown := set(map(str, ends)).difference(names)):
        return False
    if all(isinstance(end, int) and 0 <= end < len(names) for end in ends):
        return True
    raise InputError(
        f"{records.where} has an edge to {min(unknown)}, and no such node. Correct it."
    )


def _direction_of_graph(graph: Record, document: Record) -> bool | None:
    parts = graph, document, *(document.get(key) for key in ("options", "graph", *_NESTED))
    stated = (_direction(part) for part in parts if isinstance(part, dict))
    return next((directed for directed in stated if directed is not None), None)


def _directions(links: list[Record], of_graph: bool | None) -> np.ndarray | bool | None:
    """Of each edge, if some say."""
    stated = list(map(_direction, links))
    if stated.count(None) == len(stated):
        return of_graph
    # Writers mark the exceptions: graphology marks the undirected edges of a mixed graph.
    unmarked = True not in stated if of_graph is None else of_graph
    return np.array([unmarked if directed is None else directed for directed in stated])


def _direction(record: Record) -> bool | None:
    for field, meanings in _DIRECTIONS.items():
        if field in record and (value := str(record[field]).lower()) in meanings:
            if field != "type":
                del record[field]  # A 0 or a 1 there is no weight.
            return meanings[value]
    return None


def _drained(records: list[Any]) -> Iterator[Record]:
    """The items of a list, each of which is freed once it has been used."""
    records.reverse()
    while records:
        yield records.pop()


def _flat(record: Record) -> Record:
    inner = [record.pop(key) for key in _NESTED if isinstance(record.get(key), dict)]
    return {name: value for part in (*inner, record) for name, value in part.items()}


def _hashable(name: Any) -> Any:
    if isinstance(name, float) and name.is_integer() and abs(name) < EXACT_FLOATS:
        return int(name)
    return tuple(map(_hashable, name)) if isinstance(name, list) else name
