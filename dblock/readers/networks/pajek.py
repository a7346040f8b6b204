"""Pajek networks, ``.net`` and ``.paj``, of one mode or two."""

import re
from collections.abc import Iterator

import numpy as np

from dblock.readers.inputs import File
from dblock.readers.networks.listed import Listed
from dblock.readers.options import Options
from dblock.readers.source import Source, check_relations, check_size
from dblock.readers.text.lines import Lines
from dblock.readers.text.numbers import BadCell
from dblock.readers.text.table import bad_line

_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_VALUES = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def read_pajek(file: File, options: Options) -> Source:
    network = _Network()
    number, line = 0, ""
    try:
        for number, line in enumerate(Lines.of(file).text().split("\n"), 1):  # noqa: B007
            if line.strip()[:1] not in "%#":
                network.read([word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)])
        network.end_section()
    except BadCell as fault:
        raise bad_line(file.name, number, line, fault) from None
    names = {own: network.relations.get(own, own) for own in sorted(set(network.of_links) - {""})}
    key = names.get(options.key or "", options.key)
    check_relations(list(names.values()), key, file.name)
    kept = [key is None or names.get(own) == key for own in network.of_links]
    return network.listed(file.name, np.array(kept, bool)).source(options)


class _Network:
    def __init__(self) -> None:
        self.size = self.first_mode = 0
        self.labels: dict[int, str] = {}
        self.links: list[tuple[int, int, float, bool]] = []
        self.of_links: list[str] = []
        """The number of each link's relation."""
        self.relations: dict[str, str] = {}
        """The names that some of those have."""
        self.section = self.relation = ""
        self.cells = 0
        """How many of a matrix's have been read."""
        self.has_matrix = False

    def read(self, words: list[str]) -> None:
        prefixed = self.section in _LINKS and re.fullmatch(r"(\d+):(.*)", words[0])
        if prefixed:
            words = [*filter(None, [prefixed[2], *words[1:]])] or [""]
        self._read(words)
        relation = prefixed[1] if prefixed else self.relation
        self.of_links += [relation] * (len(self.links) - len(self.of_links))

    def _read(self, words: list[str]) -> None:
        if words[0].startswith("*"):
            self.end_section()
            self._begin(words[0].lower(), words[1:])
        elif self.section == "*vertices":
            self.labels[self._vertex(words[0])] = "".join(words[1:2])
        elif self.section == "*matrix":
            self.links.extend(self._matrix_links(words))
        elif self.section in _LINKS:
            source, directed = self._vertex(words[0]), self.section.startswith("*arcs")
            if self.section.endswith("list"):
                self.links.extend((source, self._vertex(word), 1.0, directed) for word in words[1:])
                return
            # Words after the ends, such as c Blue, say how to draw the line.
            weight = (
                1.0
                if len(words) < 3 or re.fullmatch(r"[a-z]{1,2}\d?|fos|lphi", words[2])
                else _number(words[2])
            )
            self.links.append((source, self._vertex("".join(words[1:2])), weight, directed))
        elif self.section not in _VALUES:
            raise BadCell("a line such as *Vertices was expected")

    def end_section(self) -> None:
        rows, columns = self._matrix_shape()
        if self.section == "*matrix" and self.cells != rows * columns:
            raise BadCell(
                f"the matrix above has {self.cells} of its {rows * columns} cells. Complete it"
            )

    def listed(self, where: str, kept: np.ndarray) -> Listed:
        links = np.array(self.links, float).reshape(-1, 4)[kept]
        labels = [self.labels.get(vertex) for vertex in range(self.size)] if self.labels else []
        are_names = len(set(labels) - {None, ""}) == self.size
        directed = links[:, 3] > 0
        return Listed(
            where,
            labels if are_names else range(1, self.size + 1),
            links[:, :2].astype(np.int32),
            None if self.has_matrix and directed.all() else directed,
            {"weight": links[:, 2].tolist()} if (links[:, 2] != 1).any() else {},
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
            check_size((self.size, self.size))
        elif section not in (*_LINKS, *_VALUES, "*network"):
            raise BadCell(f"dblock does not know the section {section}")
        numbered = re.match(r":\s*(\d+)\s*(.*)", " ".join(words))
        self.section, self.cells, self.relation = section, 0, numbered[1] if numbered else ""
        if numbered and numbered[2]:
            self.relations[numbered[1]] = numbered[2]
        self.has_matrix |= section == "*matrix"

    def _matrix_shape(self) -> tuple[int, int]:
        return self.first_mode or self.size, self.size - self.first_mode

    def _matrix_links(self, words: list[str]) -> Iterator[tuple[int, int, float, bool]]:
        rows, columns = self._matrix_shape()
        if self.cells + len(words) > rows * columns:
            raise BadCell(f"the matrix has more than its {rows * columns} cells")
        for cell, word in enumerate(words, self.cells):
            if weight := _number(word):
                yield cell // columns, self.first_mode + cell % columns, weight, True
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
