"""The options of ``--method spherical``."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

_option = partial(typer.Option, rich_help_panel="Spherical mixture (--method spherical)")


@dataclass(frozen=True)
class SphericalOptions:
    max_clusters: Annotated[int | None, _option(help="The largest K to try.")] = None
    n_components: Annotated[
        int | None, _option(help="m, the number of vectors. By default, the third elbow.")
    ] = None
    n_angles: Annotated[
        int | None, _option(help="d, the angles that are not noise. By default, chosen.")
    ] = None
    role: Annotated[
        str | None,
        _option(metavar="NAME", help="Place directed nodes by send, receive or both (default)."),
    ] = None
    robust: Annotated[
        bool | None,
        _option("--robust/--no-robust", help="Allow for noisy low-degree nodes. On by default."),
    ] = None
