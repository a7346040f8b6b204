"""Graphs that list their nodes and then their edges, each with attributes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.build.entries import Entries
from dblock.graph.ids import ids_of
from dblock.graph.nodes import named
from dblock.readers.edges.columns import Header, choose_weight
from dblock.readers.options import Options
from dblock.readers.source import Source, check_distinct, parts_in_memory
from dblock.runtime.job import note

_SIDE_ATTRIBUTES = ("bipartite", "type")  # NetworkX's and igraph's
_COLOUR = frozenset("rgb")  # Gephi writes an edge's colour so. Alone, r is a correlation.


@dataclass(frozen=True)
class Listed:
    where: str
    names: Sequence[object]
    ends: np.ndarray
    """A row an edge: the positions of its source and its target."""
    directed: np.ndarray | bool | None
    """Of each edge, or of all; None where the graph does not say."""
    edge_attributes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    node_attributes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    is_column: np.ndarray | None = None
    """Of each node, if the graph says that it is bipartite."""

    def source(self, options: Options) -> Source:
        ids = ids_of(self.names)
        check_distinct(ids, self.where)
        nodes = named(ids)
        for name, values in self.node_attributes.items():
            if name != "node" and (column := _node_column(values)) is not None:
                nodes = nodes.append_column(str(name), column)
        entries = Entries(self.ends[:, 0], self.ends[:, 1], self._weights(options))
        if options.bipartite or self.is_column is not None:
            return self._two_sided(entries, nodes)
        if self.directed is None:
            return Source(parts_in_memory(entries), [nodes])
        if options.directed is None and np.any(self.directed):
            both_ways = ~np.broadcast_to(self.directed, len(self.ends)) & (
                entries.rows != entries.columns
            )
            entries = Entries.join([entries, entries[both_ways].transposed()])
            return Source(parts_in_memory(entries), [nodes], directed=True)
        mirror = not np.any(self.directed) and not options.directed
        return Source(parts_in_memory(entries), [nodes], mirror=mirror)

    def named_by(self, prefix: str, *attributes: str) -> "Listed":
        """With ids from the first of these attributes that tells all nodes apart, if the file's
        are mere positions after a ``prefix``, as NetworkX, igraph and Gephi may write them.
        """
        if list(map(str, self.names)) != [f"{prefix}{n}" for n in range(len(self.names))]:
            return self
        others = dict(self.node_attributes)
        for attribute in attributes:
            names = others.get(attribute, [None])
            if None not in names and len(set(map(str, names))) == len(names):
                return replace(self, names=others.pop(attribute), node_attributes=others)
        return self

    def _weights(self, options: Options) -> np.ndarray | None:
        names, columns = list(map(str, self.edge_attributes)), list(self.edge_attributes.values())
        colour = _COLOUR if _COLOUR.issubset(names) else ()
        numeric = [
            number
            for number, values in enumerate(columns)
            if names[number] not in colour and _are_numbers(values)
        ]
        chosen = choose_weight(Header(self.where, names, len(names), numeric), options.weight)
        if chosen is None:
            return None
        note(f"Weights come from the attribute {names[chosen]}.")
        try:  # As in NetworkX, an edge without the attribute has the weight 1.
            return np.array(
                [1 if value is None else value for value in columns[chosen]], float
            ).reshape(len(self.ends))
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(
                f"{self.where} has a weight in {names[chosen]} that is not a number ({error}). "
                "Correct it, choose another attribute with --weight, or say --weight none."
            ) from error

    def _two_sided(self, entries: Entries, nodes: pa.Table) -> Source:
        is_column = self._sides(entries)
        if len(within := np.flatnonzero(is_column[entries.rows] == is_column[entries.columns])):
            source, target = (self.names[end] for end in self.ends[within[0]])
            raise InputError(
                f"{self.where} is not bipartite: the edge from {source} to {target} stays on one "
                "side. Give each node the attribute bipartite, 0 or 1, or leave --bipartite out."
            )
        places = np.where(is_column, np.cumsum(is_column), np.cumsum(~is_column)) - 1
        ends = np.where(is_column[entries.rows, None], self.ends[:, ::-1], self.ends)
        entries = Entries(places[ends[:, 0]], places[ends[:, 1]], entries.weights)
        return Source(
            parts_in_memory(entries),
            [nodes.filter(to_arrow(side)) for side in (~is_column, is_column)],
        )

    def _sides(self, entries: Entries) -> np.ndarray:
        if self.is_column is not None:
            return self.is_column
        for name in _SIDE_ATTRIBUTES:
            values = self.node_attributes.get(name, [None])
            if all(value in (0, 1) for value in values):
                return np.array(values, bool)
        return np.bincount(entries.columns, minlength=len(self.names)) > 0


def _are_numbers(values: Sequence[Any]) -> bool:
    kinds = set(map(type, values)) - {type(None)}
    return bool(kinds) and all(
        issubclass(k, int | float | np.number) and k is not bool for k in kinds
    )


def _node_column(values: Sequence[Any]) -> pa.Array | None:
    """A column of numbers or text. Attributes that are lists or objects are left behind."""
    if not all(isinstance(value, str | int | float | np.generic | None) for value in values):
        return None
    try:
        column = pa.array(values)
    except (pa.ArrowException, OverflowError):
        column = pa.array([None if value is None else str(value) for value in values])
    return None if pa.types.is_null(column.type) else column
