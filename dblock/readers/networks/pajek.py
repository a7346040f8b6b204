"""Pajek networks, ``.net`` and ``.paj``, of one mode or two, and Infomap's kind of them."""

import re
from array import array
from typing import Any, cast

import numpy as np

from dblock.graph.build.builder import MOST_NODES
from dblock.readers.inputs import File
from dblock.readers.networks.listed import Listed
from dblock.readers.options import Options
from dblock.readers.source import Source, check_relations, check_size
from dblock.readers.text.lines import Lines
from dblock.readers.text.numbers import BadCell
from dblock.readers.text.parsing_memory import TextCounts, reserve_parsing
from dblock.readers.text.table import bad_line

_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix", "*links", "*bipartite")
_UNDIRECTED = ("*edges", "*edgeslist")
_VALUES = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_NO_RELATION = -1


def read_pajek(file: File, options: Options) -> Source:
    network = _Network(TextCounts.of(file, " 0 ", words=True))
    lines = (line for block in Lines.of(file).blocks() for line in block.decode().split("\n")[:-1])
    number, line = 0, ""
    try:
        for number, line in enumerate(lines, 1):  # noqa: B007
            if line.strip()[:1] not in "%#":
                network.read([word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)])
        network.end_section()
    except BadCell as fault:
        raise bad_line(file.name, number, line, fault) from None
    of_links = np.asarray(network.of_links)
    numbers = np.unique(of_links[of_links != _NO_RELATION]).tolist()
    names = {relation: network.relations.get(relation, str(relation)) for relation in numbers}
    key = next((name for n, name in names.items() if str(n) == options.key), options.key)
    check_relations(list(names.values()), key, file.name)
    wanted = [relation for relation, name in names.items() if name == key]
    kept = slice(None) if key is None else np.isin(of_links, wanted)
    return network.listed(file.name, kept).source(options)


class _Network:
    def __init__(self, tally: TextCounts) -> None:
        self.tally = tally
        self.size = self.first_mode = 0
        self.labels: dict[int, str] = {}
        self.ends, self.weights, self.directed = array("i"), array("d"), array("b")
        self.of_links = array("i")
        """The number of each link's relation."""
        self.relations: dict[int, str] = {}
        """The names that some of those have."""
        self.section, self.relation = "", _NO_RELATION
        self.cells = 0
        """How many of a matrix's have been read."""
        self.states_direction = True
        """A matrix does not, and nor do Infomap's links."""

    def read(self, words: list[str]) -> None:
        prefixed = self.section in _LINKS and re.fullmatch(r"(\d{1,9}):(.*)", words[0])
        if prefixed:
            words = [*filter(None, [prefixed[2], *words[1:]])] or [""]
        self._read(words)
        relation = int(prefixed[1]) if prefixed else self.relation
        self.of_links.extend([relation] * (len(self.weights) - len(self.of_links)))

    def _read(self, words: list[str]) -> None:
        if words[0].startswith("*"):
            self.end_section()
            self._begin(words[0].lower(), words[1:])
        elif self.section == "*vertices":
            self.labels[self._vertex(words[0])] = "".join(words[1:2])
        elif self.section == "*matrix":
            self._read_cells(words)
        elif self.section in _LINKS:
            source = self._vertex(words[0])
            if self.section.endswith("list"):
                for word in words[1:]:
                    self._link(source, self._vertex(word), 1.0)
                return
            # Words after the ends, such as c Blue, say how to draw the line.
            weight = (
                1.0
                if len(words) < 3 or re.fullmatch(r"[a-z]{1,2}\d?|fos|lphi", words[2])
                else _number(words[2])
            )
            self._link(source, self._vertex("".join(words[1:2])), weight)
        elif self.section not in _VALUES:
            raise BadCell("a line such as *Vertices was expected")

    def _link(self, source: int, target: int, weight: float) -> None:
        self.ends.extend((source, target))
        self.weights.append(weight)
        self.directed.append(self.section not in _UNDIRECTED)

    def end_section(self) -> None:
        rows, columns = self._matrix_shape()
        if self.section == "*matrix" and self.cells != rows * columns:
            raise BadCell(
                f"the matrix above has {self.cells} of its {rows * columns} cells. Complete it"
            )

    def listed(self, where: str, kept: np.ndarray | slice) -> Listed:
        weights, directed = np.asarray(self.weights)[kept], np.asarray(self.directed, bool)[kept]
        labels = [self.labels.get(vertex) for vertex in range(self.size)] if self.labels else []
        are_names = len(set(labels) - {None, ""}) == self.size
        return Listed(
            where,
            labels if are_names else range(1, self.size + 1),
            np.asarray(self.ends).reshape(-1, 2)[kept],
            directed if self.states_direction or not directed.all() else None,
            {"weight": cast(Any, weights)} if (weights != 1).any() else {},
            {} if are_names or not labels else {"label": labels},
            np.arange(self.size) >= self.first_mode if self.first_mode else None,
        )

    def _begin(self, section: str, words: list[str]) -> None:
        if section == "*vertices" and self.section in _VALUES:
            return  # A partition or a vector counts its values so.
        if section == "*vertices":
            if self.size:
                raise BadCell("a second network begins. Put each in a file of its own")
            sizes = [int(word) for word in words[:2] if word.isdecimal() and len(word) < 20]
            if not sizes or max(sizes) > sizes[0]:
                raise BadCell("the number of vertices was expected")
            self.size, self.first_mode = [*sizes, 0][:2]
            self._reserve()
        elif section == "*bipartite":  # Infomap names the first vertex of the second mode.
            self.first_mode = self._vertex("".join(words[:1]))
        elif section not in (*_LINKS, *_VALUES, "*network"):
            raise BadCell(f"dblock does not know the section {section}")
        numbered = re.match(r":\s*(\d{1,9})\s*(.*)", " ".join(words))
        self.section, self.cells = section, 0
        self.relation = int(numbered[1]) if numbered else _NO_RELATION
        if numbered and numbered[2]:
            self.relations[self.relation] = numbered[2]
        self.states_direction &= section not in ("*matrix", "*links", "*bipartite")

    def _reserve(self) -> None:
        if self.size > MOST_NODES:
            check_size((self.size, self.size))
        # Any word may be a link, as in a list, but for the zeros of a matrix.
        links = self.tally.words - self.tally.marks[" 0 "]
        reserve_parsing(2 * self.tally.text_bytes + 30 * links + 300 * self.size, self.size)

    def _matrix_shape(self) -> tuple[int, int]:
        return self.first_mode or self.size, self.size - self.first_mode

    def _read_cells(self, words: list[str]) -> None:
        rows, columns = self._matrix_shape()
        if self.cells + len(words) > rows * columns:
            raise BadCell(f"the matrix has more than its {rows * columns} cells")
        for cell, word in enumerate(words, self.cells):
            if weight := _number(word):
                self._link(cell // columns, self.first_mode + cell % columns, weight)
        self.cells += len(words)

    def _vertex(self, word: str) -> int:
        if not (word.isdecimal() and len(word) < 20 and 1 <= int(word) <= self.size):
            raise BadCell(f"a vertex's number from 1 to {self.size} was expected")
        return int(word) - 1


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise BadCell(f"the weight {word[:40]} is not a number. Correct it") from None
