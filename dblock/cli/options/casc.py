"""The options of ``--method casc``."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

_option = partial(typer.Option, rich_help_panel="Covariates (--method casc)")


@dataclass(frozen=True)
class CovariateOptions:
    covariate_columns: Annotated[
        str | None,
        _option(metavar="NAMES", help="The columns to use, as in x,y,z. By default all."),
    ] = None
    categorical: Annotated[
        str | None, _option(metavar="NAMES", help="The columns whose numbers are only codes.")
    ] = None
    scale_covariates: Annotated[
        bool | None,
        _option(
            "--scale-covariates/--no-scale-covariates",
            help="Centre and scale numbers, and weight counts. On by default.",
        ),
    ] = None
    form: Annotated[
        str | None, _option(metavar="NAME", help="assortative, squared or cca. By default, chosen.")
    ] = None
    h: Annotated[
        float | None, _option("--h", help="The weight of the covariates. By default, tuned.")
    ] = None
    tuning: Annotated[
        str | None, _option(metavar="NAME", help="balance (the default), or the paper's wcss.")
    ] = None
    grid_size: Annotated[int | None, _option(help="How many values of h to try.")] = None
    normalize_rows: Annotated[
        bool | None,
        _option(
            "--normalize-rows/--no-normalize-rows",
            help="Scale the eigenvectors' rows to length 1. On by default.",
        ),
    ] = None
