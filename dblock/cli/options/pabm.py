"""The options of ``--method pabm``."""

from dataclasses import dataclass
from typing import Annotated

import typer


@dataclass(frozen=True)
class SubspaceOptions:
    dictionary: Annotated[
        str | None,
        typer.Option(
            metavar="auto|columns|embedding",
            help="Regress each node on the other columns, as the paper does, or on a sample of "
            "an embedding, which scales. By default, size and density decide.",
            rich_help_panel="Popularity-adjusted blocks (--method pabm)",
        ),
    ] = None
