"""Options that several methods take."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

_option = partial(typer.Option, rich_help_panel="Solving")


@dataclass(frozen=True)
class SolvingOptions:
    tau: Annotated[
        float | None, _option(help="Added to every degree. By default, the mean degree.")
    ] = None
    tol: Annotated[
        float | None, _option(help="The solver's relative residual. By default 0.01, or less.")
    ] = None
    max_passes: Annotated[
        int | None, _option(help="The most passes over the edges that one solve may take.")
    ] = None
    refine: Annotated[
        bool | None, _option("--refine/--no-refine", help="Refine the labels by likelihood.")
    ] = None
    checkpoint: Annotated[
        str | None, _option(metavar="DIR", help="Save progress here, and resume from it.")
    ] = None
