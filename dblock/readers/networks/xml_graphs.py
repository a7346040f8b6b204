"""What GraphML and GEXF share. Entities are refused, so no file can expand or fetch anything."""

from abc import ABC, abstractmethod
from array import array
from dataclasses import dataclass
from itertools import dropwhile
from typing import Any
from xml.parsers import expat

import numpy as np

from dblock.errors import InputError
from dblock.readers.inputs import File
from dblock.readers.networks.listed import Listed
from dblock.readers.networks.records import Records
from dblock.readers.text.lines import Lines
from dblock.readers.text.parsing_memory import TextCounts, reserve_parsing

DEEPEST = 100
_TYPES = {
    **dict.fromkeys(("int", "integer", "long", "short", "byte", "biginteger"), int),
    **dict.fromkeys(("float", "double", "bigdecimal"), float),
}


@dataclass(frozen=True)
class Declared:
    """An attribute that the file declares for its nodes, its edges or all."""

    name: str
    owner: str
    kind: str = "string"

    def value(self, text: str) -> Any:
        if not (text := text.strip()):
            return None
        if self.kind == "boolean":
            return text.lower() in ("true", "1")
        try:
            return _TYPES.get(self.kind, str)(text)
        except ValueError:
            return text


class XmlGraph(ABC):
    """Parses a piece of the file at a time, and keeps only its nodes, edges and attributes."""

    value_tag: str
    """The element that gives a node or an edge a value."""

    def __init__(self, file: File) -> None:
        self.file = file
        self.records = Records(file.name, self._reserve())
        self.attributes = {"node": self.records.of_nodes, "edge": self.records.of_edges}
        self.directed = array("b")
        """Of each edge."""
        self.open: list[tuple[str, Any]] = [("", None)]
        """The enclosing elements, each with what `begin` gave for it."""
        self.text: list[str] = []
        """What the innermost element holds."""
        self._has_graph = False
        # Editors change the encoding and leave its declaration, so the bytes decide.
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self.text.append
        self.parser.EntityDeclHandler = self._entity

    @abstractmethod
    def begin(self, tag: str, attributes: dict[str, str]) -> Any:
        """Take in the start of an element, and give what its children or its end will need."""

    def end(self, tag: str, begun: Any) -> None:
        declared = self.open[-1][1]
        if tag == "default" and isinstance(declared, Declared):
            value = declared.value("".join(self.text))
            for owner, attributes in self.attributes.items():
                if declared.owner in (owner, "all") and value is not None:
                    attributes.defaults[declared.name] = value

    def read(self) -> Listed:
        pieces = dropwhile(lambda piece: not piece.strip(), Lines.of(self.file).pieces())
        try:
            self.parser.Parse(next(pieces, "").lstrip(), False)
            for piece in pieces:
                self.parser.Parse(piece, False)
            self.parser.Parse("", True)
        except expat.ExpatError as error:
            raise InputError(
                f"{self.file.name} is not well-formed XML: {error}. Correct it."
            ) from error
        finally:
            del self.parser  # Its handlers would keep the records alive.
        return self.records.listed(np.asarray(self.directed, bool))

    def enclosing(self, *tags: str) -> tuple[str, Any]:
        """The innermost open element with one of these tags."""
        for element in reversed(self.open):
            if element[0] in tags:
                return element
        raise self.fault(f"it stands outside any {' or '.join(tags)}. Correct it")

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.file.name}, line {self.parser.CurrentLineNumber}: {cause}.")

    def _reserve(self) -> int:
        tags = "node", "edge", self.value_tag
        # A tag may have a prefix, and then its end is counted too.
        tally = TextCounts.of(self.file, "<", *(start + tag for tag in tags for start in "<:"))
        nodes, edges, values = (tally.marks[f"<{tag}"] + tally.marks[f":{tag}"] for tag in tags)
        nodes = nodes or 2 * edges
        # Most letters are markup, which is not kept.
        long_text = max(tally.letters - 40 * tally.marks["<"], 0) * tally.letter_bytes
        held = 450 * nodes + 90 * edges + 90 * values + 3 * long_text
        reserve_parsing(held)
        return held

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self.open) > DEEPEST:
            raise self.fault(f"its elements nest past the limit of {DEEPEST} levels")
        tag = tag.rpartition(":")[2]
        if self.open[-1][0] in (self.value_tag, "foreign"):
            tag = "foreign"  # yEd draws nodes inside their data.
        elif tag == "graph" and len(self.open) == 2:
            if self._has_graph:
                raise self.fault("a second graph begins. Put each in a file of its own")
            self._has_graph = True
        self.text.clear()
        try:
            self.open.append((tag, self.begin(tag, attributes)))
        except KeyError as error:
            raise self.fault(f"the {tag} lacks the attribute {error}. Add it") from None

    def _end(self, _: str) -> None:
        self.end(*self.open.pop())
        self.text.clear()

    def _entity(self, name: str, *_: Any) -> None:
        raise self.fault(f"it declares the entity {name}, and dblock expands none. Write it out")
