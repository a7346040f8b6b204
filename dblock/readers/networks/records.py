"""Nodes and edges as a parser meets them, kept in columns."""

from array import array
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from dblock.readers.networks.listed import Listed
from dblock.readers.text.parsing_memory import reserve_parsing

CELL_BYTES = 20  # an attribute of a node or an edge, in a list and then in Arrow


class Attributes:
    """The attributes of the nodes, or of the edges."""

    def __init__(self) -> None:
        self.rows = 0
        self.defaults: dict[str, Any] = {}
        self._given: dict[str, tuple[array, list[Any]]] = {}
        """Of each attribute, the rows that have it and their values."""

    def add_row(self, values: Mapping[str, Any]) -> int:
        for name, value in values.items():
            self.set(self.rows, name, value)
        self.rows += 1
        return self.rows - 1

    def set(self, row: int, name: str, value: Any) -> None:
        if name not in self._given:
            self._given[name] = array("i"), []
        rows, values = self._given[name]
        rows.append(row)
        values.append(value)

    def is_set(self, row: int, name: str) -> bool:
        """Whether the last value of an attribute was for this row."""
        return name in self._given and self._given[name][0][-1] == row

    @property
    def n_empty(self) -> int:
        """How many cells of the columns no record has filled."""
        filled = sum(len(rows) for rows, _ in self._given.values())
        return self.rows * len(self.defaults.keys() | self._given.keys()) - filled

    def take_columns(self) -> dict[str, list[Any]]:
        """Each attribute, with its default or None where a row lacks it."""
        columns = {}
        for name in {**self.defaults, **self._given}:
            column = columns[name] = [self.defaults.get(name)] * self.rows
            for row, value in zip(*self._given.pop(name, ((), ())), strict=True):
                column[row] = value
        return columns


class Records:
    """An edge may come before its nodes, or name some that are never listed. Those come last."""

    def __init__(self, where: str, reserved: int | None = None) -> None:
        self.where = where
        self.reserved = reserved
        """The bytes that were reserved for parsing, if the records come from a file."""
        self.of_nodes, self.of_edges = Attributes(), Attributes()
        self._codes: dict[Hashable, int] = {}
        """The nodes, numbered as they are first named."""
        self._listed, self._ends = array("i"), array("i")

    def add_node(self, name: Hashable, attributes: Mapping[str, Any]) -> int:
        self._listed.append(self._code(name))
        return self.of_nodes.add_row(attributes)

    def add_edge(self, source: Hashable, target: Hashable, attributes: Mapping[str, Any]) -> int:
        self._ends.extend((self._code(source), self._code(target)))
        return self.of_edges.add_row(attributes)

    def listed(self, directed: np.ndarray | bool | None) -> Listed:
        """The graph. A node that was listed twice is there twice, for `Listed` to refuse."""
        names, listed = list(self._codes), np.asarray(self._listed)
        self._codes.clear()
        unlisted = np.flatnonzero(np.bincount(listed, minlength=len(names)) == 0)
        order = np.concatenate([listed, unlisted])
        places = np.empty(len(names), np.int32)
        places[order] = np.arange(len(order))
        self.of_nodes.rows = len(order)
        self._reserve_empty_cells()
        return Listed(
            self.where,
            [names[code] for code in order],
            places[np.asarray(self._ends)].reshape(-1, 2),
            directed,
            self.of_edges.take_columns(),
            self.of_nodes.take_columns(),
        )

    def _code(self, name: Hashable) -> int:
        return self._codes.setdefault(name, len(self._codes))

    def _reserve_empty_cells(self) -> None:
        """Many attributes that few records have take more room than a file's size foretells."""
        empty_bytes = CELL_BYTES * (self.of_nodes.n_empty + self.of_edges.n_empty)
        if self.reserved is not None and empty_bytes > self.reserved // 4:
            reserve_parsing(self.reserved + empty_bytes)
