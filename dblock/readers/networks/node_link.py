"""Node-link JSON, as NetworkX, D3, Cytoscape and graphology write it."""

import json
from typing import Any

from dblock.errors import InputError
from dblock.graph.ids import EXACT_FLOATS
from dblock.readers.inputs import File
from dblock.readers.networks.listed import Listed
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.lines import Lines

_IDS = ("id", "key", "name")
_ENDS = (("source", "target"), ("from", "to"))
_NESTED = ("data", "attributes", "metadata")  # Some writers keep a record's fields in one of these.


def read_node_link(file: File, options: Options) -> Source:
    try:
        listed = _listed(json.loads(Lines.of(file).text()), file.name)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{file.name} is not one JSON document: {error}. Correct it.") from error
    except (LookupError, TypeError, AttributeError, StopIteration) as error:
        raise InputError(
            f"{file.name} is JSON, but not node-link JSON, which lists nodes with an id, and links "
            "or edges with a source and a target. Save it so, or as CSV."
        ) from error
    return listed.source(options)


def _listed(document: Any, where: str) -> Listed:
    graph = document.get("elements", document if "nodes" in document else document.get("graph"))
    graph = graph or document
    nodes = list(map(_flat, graph.get("nodes", [])))
    links = list(map(_flat, graph["links" if "links" in graph else "edges"]))
    key = next((key for key in _IDS if all(key in node for node in nodes)), None)
    names = [_hashable(node.pop(key)) if key else n for n, node in enumerate(nodes)]
    keys = next(pair for pair in _ENDS if all(pair[0] in link for link in links))
    ends = [[_hashable(link.pop(key)) for key in keys] for link in links]
    # D3 may give an edge's ends by their places in the list of nodes.
    used, listed = {end for pair in ends for end in pair}, set(map(str, names))
    if not listed.issuperset(map(str, used)) and used <= set(range(len(names))):
        ends = [[names[end] for end in pair] for pair in ends]
    elif names and (unknown := set(map(str, used)) - listed):
        raise InputError(f"{where} has an edge to {min(unknown)}, and no such node. Correct it.")
    edges = [(str(u), str(v), link) for (u, v), link in zip(ends, links, strict=True)]
    named = list(zip(map(str, names), nodes, strict=True))
    return Listed.of_records(where, named, edges, graph.get("directed"))


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    inner = [record[key] for key in _NESTED if isinstance(record.get(key), dict)]
    return {name: value for own in (*inner, record) for name, value in own.items()}


def _hashable(name: Any) -> Any:
    if isinstance(name, float) and name.is_integer() and abs(name) < EXACT_FLOATS:
        return int(name)
    return tuple(map(_hashable, name)) if isinstance(name, list) else name
