"""GraphML."""

from typing import Any

from dblock.readers.inputs import File
from dblock.readers.networks.xml_graphs import Declared, XmlGraph
from dblock.readers.options import Options
from dblock.readers.source import Source


def read_graphml(file: File, options: Options) -> Source:
    return _GraphML(file).read().named_by("n", "name").source(options)


class _GraphML(XmlGraph):
    value_tag = "data"

    def __init__(self, file: File) -> None:
        super().__init__(file)
        self.keys: dict[str, Declared] = {}

    def begin(self, tag: str, attributes: dict[str, str]) -> Any:
        if tag == "data":
            return attributes.get("key", "")
        if tag == "edge":
            stated = attributes.get("directed")
            by_default = self.enclosing("graph")[1]
            self.directed.append(by_default if stated is None else stated.lower() in ("true", "1"))
            return self.records.add_edge(attributes["source"], attributes["target"], {})
        if tag == "node":
            return self.records.add_node(attributes["id"], {})
        if tag == "key":
            name = attributes.get("attr.name", attributes["id"])
            owner, kind = attributes.get("for", "all"), attributes.get("attr.type", "string")
            return self.keys.setdefault(attributes["id"], Declared(name, owner, kind.lower()))
        if tag == "graph":  # One within a node may have another default than the whole.
            outer = [directed for name, directed in self.open if name == "graph"]
            stated = attributes.get("edgedefault")
            return any(outer[-1:]) if stated is None else stated.lower() == "directed"
        if tag == "hyperedge":
            raise self.fault("dblock reads no hyperedges. Write them as a bipartite graph")
        return None

    def end(self, tag: str, begun: Any) -> None:
        parent, row = self.open[-1]
        if tag != "data" or parent not in self.attributes:
            super().end(tag, begun)
            return
        key = self.keys.get(begun) or Declared(begun, parent)
        if (value := key.value("".join(self.text))) is not None:
            self.attributes[parent].set(row, key.name, value)
