"""GEXF of any version, as Gephi and NetworkX write it."""

from typing import Any

from dblock.readers.inputs import File
from dblock.readers.networks.xml_graphs import Declared, XmlGraph
from dblock.readers.options import Options
from dblock.readers.source import Source

_WEIGHT = Declared("weight", "edge", "double")  # Every edge may have it, undeclared.
# A mutual edge goes both ways. The short names are those of the first version.
_IS_DIRECTED = {
    **dict.fromkeys(("directed", "dir"), True),
    **dict.fromkeys(("undirected", "mutual", "und", "sim", "dou"), False),
}


def read_gexf(file: File, options: Options) -> Source:
    return _Gexf(file).read().named_by("", "label").source(options)


class _Gexf(XmlGraph):
    value_tag = "attvalue"

    def __init__(self, file: File) -> None:
        super().__init__(file)
        self.declared = {("edge", "weight"): _WEIGHT}

    def begin(self, tag: str, attributes: dict[str, str]) -> Any:
        if tag == "edge":
            stated = attributes.get("type")
            by_default = self.enclosing("graph")[1]
            self.directed.append(self._is_directed(stated) if stated else by_default)
            weight = _WEIGHT.value(attributes.get("weight", ""))
            given = {} if weight is None else {"weight": weight}
            row = self.records.add_edge(attributes["source"], attributes["target"], given)
            return row, given
        if tag == "node":
            given = {k: attributes[k] for k in ("label", "pid", "start", "end") if k in attributes}
            return self.records.add_node(attributes["id"], given), given
        if tag == "attvalue":
            # Early versions of Gephi name the attribute by id.
            self._set(attributes.get("for") or attributes["id"], attributes["value"])
        elif tag == "attributes":
            return attributes.get("class", "node").lower()
        elif tag == "attribute":
            owner, key = self.enclosing("attributes")[1], attributes["id"]
            name = "weight" if (owner, key) == ("edge", "weight") else attributes.get("title", key)
            self.declared[owner, key] = Declared(name, owner, attributes.get("type", "").lower())
            return self.declared[owner, key]
        elif tag == "graph":
            return self._is_directed(attributes.get("defaultedgetype", "undirected"))
        return None

    def _set(self, key: str, text: str) -> None:
        owner, (row, in_tag) = self.enclosing("node", "edge")
        declared = self.declared.get((owner, key)) or Declared(key, owner)
        if declared.name in in_tag or (value := declared.value(text)) is None:
            return
        # A dynamic graph gives a value for each spell. None of them stands for all.
        if self.attributes[owner].is_set(row, declared.name):
            value = _Changing()
        self.attributes[owner].set(row, declared.name, value)

    def _is_directed(self, kind: str) -> bool:
        if kind.lower() not in _IS_DIRECTED:
            raise self.fault(f"an edge is directed, undirected or mutual, not {kind}. Correct it")
        return _IS_DIRECTED[kind.lower()]


class _Changing:
    """It is no node column, and is refused as a weight."""

    def __float__(self) -> float:
        raise ValueError("it changes over time")
