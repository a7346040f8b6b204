"""GraphML, through expat. Entities are refused, so no file can expand or fetch anything."""

from dataclasses import dataclass
from typing import Any
from xml.parsers import expat

import numpy as np

from dblock.errors import InputError
from dblock.readers.inputs import File
from dblock.readers.networks.listed import Listed
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.lines import Lines

DEEPEST = 100
_TYPES = {"int": int, "long": int, "integer": int, "float": float, "double": float}


@dataclass
class _Key:
    name: str
    owner: str
    kind: str
    default: Any = None

    def value(self, text: str) -> Any:
        if not (text := text.strip()):
            return None
        if self.kind == "boolean":
            return text.lower() in ("true", "1")
        try:
            return _TYPES.get(self.kind, str)(text)
        except ValueError:
            return text


def read_graphml(file: File, options: Options) -> Source:
    reader = _Reader(file.name)
    try:
        # Editors change the encoding and leave its declaration, so the bytes decide.
        reader.parser.Parse(Lines.of(file).text().lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{file.name} is not well-formed XML: {error}. Correct it.") from error
    return reader.listed().named_by("n", "name").source(options)


class _Reader:
    def __init__(self, where: str) -> None:
        self.where = where
        self.keys: dict[str, _Key] = {}
        self.nodes: dict[str, dict[str, Any]] = {}
        self.edges: list[tuple[str, str, bool, dict[str, Any]]] = []
        self.open: list[tuple[str, Any]] = []
        """The enclosing elements, each with what it gathers."""
        self.graphs = 0
        self.directed = True
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self.parser.EntityDeclHandler = self._entity

    def listed(self) -> Listed:
        of_node, of_edge = self._defaults("node"), self._defaults("edge")
        return Listed.of_records(
            self.where,
            [(name, of_node | attributes) for name, attributes in self.nodes.items()],
            [(source, target, of_edge | own) for source, target, _, own in self.edges],
            np.array([directed for _, _, directed, _ in self.edges], bool),
        )

    def _defaults(self, owner: str) -> dict[str, Any]:
        keys = (key for key in self.keys.values() if key.owner in (owner, "all"))
        return {key.name: key.default for key in keys if key.default is not None}

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self.open) >= DEEPEST:
            raise self._fault(f"its elements nest past the limit of {DEEPEST} levels")
        tag = tag.rpartition(":")[2]
        if self.open and self.open[-1][0] in ("data", "foreign"):
            tag = "foreign"  # yEd draws nodes inside their data.
        try:
            self.open.append((tag, self._begin(tag, attributes)))
        except KeyError as error:
            raise self._fault(f"the {tag} lacks the attribute {error}. Add it") from None

    def _begin(self, tag: str, attributes: dict[str, str]) -> Any:
        if tag == "key":
            name = attributes.get("attr.name", attributes["id"])
            key = _Key(name, attributes.get("for", "all"), attributes.get("attr.type", "string"))
            return self.keys.setdefault(attributes["id"], key)
        if tag == "node":
            if attributes["id"] in self.nodes:
                raise self._fault(
                    f"a second node is called {attributes['id']}. Give each its own id"
                )
            return self.nodes.setdefault(attributes["id"], {})
        if tag == "edge":
            directed = attributes.get("directed", str(self.directed)).lower() in ("true", "1")
            self.edges.append((attributes["source"], attributes["target"], directed, {}))
            return self.edges[-1][3]
        if tag == "hyperedge":
            raise self._fault("dblock reads no hyperedges. Write them as a bipartite graph")
        if tag == "graph" and len(self.open) == 1:
            self.graphs += 1
            if self.graphs > 1:
                raise self._fault("a second graph begins. Put each in a file of its own")
            self.directed = attributes.get("edgedefault", "undirected") == "directed"
        return [attributes.get("key", "")] if tag in ("data", "default") else None

    def _text(self, text: str) -> None:
        if self.open and self.open[-1][0] in ("data", "default"):
            self.open[-1][1].append(text)

    def _end(self, _: str) -> None:
        tag, pieces = self.open.pop()
        if not self.open:
            return
        parent, owner = self.open[-1]
        if tag == "default" and parent == "key":
            owner.default = owner.value("".join(pieces[1:]))
        elif tag == "data" and parent in ("node", "edge"):
            key = self.keys.get(pieces[0]) or _Key(pieces[0], parent, "string")
            if (value := key.value("".join(pieces[1:]))) is not None:
                owner[key.name] = value

    def _entity(self, name: str, *_: Any) -> None:
        raise self._fault(f"it declares the entity {name}, and dblock expands none. Write it out")

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self.where}, line {self.parser.CurrentLineNumber}: {cause}.")
