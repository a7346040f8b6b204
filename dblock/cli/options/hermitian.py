"""The options of ``--method hermitian``."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

_option = partial(typer.Option, rich_help_panel="Flows (--method hermitian)")


@dataclass(frozen=True)
class HermitianOptions:
    solver: Annotated[
        str | None, _option(metavar="sdp|spectral", help="The relaxation. By default, sdp.")
    ] = None
    start: Annotated[
        str | None,
        _option(
            metavar="NAME",
            help="The first matrix: net-flow, total-flow, both or max-cut. By default, each.",
        ),
    ] = None
    p: Annotated[
        float | None, _option("--p", help="The chance of an edge within a cluster, if it is known.")
    ] = None
    q: Annotated[
        float | None, _option("--q", help="The chance of an edge between the two clusters.")
    ] = None
    eta: Annotated[
        float | None, _option(help="The chance that such an edge runs against the flow.")
    ] = None
