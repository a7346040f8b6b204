"""The options that say how to read a graph."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dblock.errors import InputError

if TYPE_CHECKING:
    from dblock.graph.graph import Graph

_option = partial(typer.Option, rich_help_panel="Reading the graph")


@dataclass(frozen=True)
class Reading:
    directed: Annotated[bool, _option("--directed", help="Edges have a direction.")] = False
    undirected: Annotated[bool, _option("--undirected", help="Edges have none.")] = False
    bipartite: Annotated[
        bool, _option("--bipartite", help="Sources and targets are two sets of nodes.")
    ] = False
    source: Annotated[str | None, _option(metavar="COLUMN", help="Where edges start.")] = None
    target: Annotated[str | None, _option(metavar="COLUMN", help="Where edges end.")] = None
    weight: Annotated[str | None, _option(metavar="COLUMN", help="The edges' weights.")] = None

    def keywords(self) -> dict[str, Any]:
        """These options as `dblock.import_graph` and `dblock.as_graph` take them."""
        if self.directed and self.undirected:
            raise InputError("--directed and --undirected contradict each other. Give only one.")
        return {
            "directed": self.directed if self.directed or self.undirected else None,
            "bipartite": self.bipartite,
            "source": self.source,
            "target": self.target,
            "weight": self.weight,
        }

    def read(self, location: str) -> "Graph":
        from dblock.readers import as_graph

        return as_graph(location, **self.keywords())
