"""The options that ``--method auto`` chooses among, for ``--method regularized``."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

_option = partial(typer.Option, rich_help_panel="--method regularized (auto chooses these)")


@dataclass(frozen=True)
class AutoOptions:
    vectors: Annotated[int | None, _option(help="How many eigenvectors to use. By default, K.")] = (
        None
    )
    tame: Annotated[
        bool | None, _option("--tame/--no-tame", help="Weigh edges by log(1 + w / median).")
    ] = None
    disassortative: Annotated[
        bool | None, _option("--disassortative", help="Find clusters that avoid themselves too.")
    ] = None
