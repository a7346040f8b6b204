"""The options that change a graph between reading and fitting."""

from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from dblock.cli.messages import say

if TYPE_CHECKING:
    from dblock.graph.graph import Graph

_option = partial(typer.Option, rich_help_panel="Reading the graph")
Weights = StrEnum("Weights", ["raw", "binary", "log", "rank"])
WeightsOption = Annotated[
    Weights, _option(help="Use the weights as they are, as 1, as log(1 + w), or by rank.")
]


@dataclass(frozen=True)
class Preparing:
    weights: WeightsOption = Weights.raw
    largest_component: Annotated[
        bool, _option("--largest-component", help="Fit only the largest connected component.")
    ] = False

    def apply(self, whole: "Graph") -> "Graph":
        graph = whole.largest_component() if self.largest_component else whole
        if graph is not whole:
            say(f"The largest component has {graph.n_nodes:,} of the {whole.n_nodes:,} nodes.")
        return graph.with_weights(self.weights.value)
