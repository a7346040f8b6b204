"""The options of ``--method disim``."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

_option = partial(typer.Option, rich_help_panel="Co-clustering (--method disim)")


@dataclass(frozen=True)
class DiSimOptions:
    n_column_clusters: Annotated[
        int | None,
        _option("--column-clusters", help="The number of receiving clusters. By default, K."),
    ] = None
    stacked: Annotated[
        bool | None,
        _option("--stacked", help="Cluster both sides together, so that their labels compare."),
    ] = None
    min_leverage: Annotated[
        float | None,
        _option(help="Leave out a node whose embedding is under this share of the typical length."),
    ] = None
