"""The methods' own options. A field has its parameter's name, and is None unless it is given."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

_solving = partial(typer.Option, rich_help_panel="Solving")
_regularized = partial(typer.Option, rich_help_panel="With --method regularized")
_tree = partial(typer.Option, rich_help_panel="Every scale")
_disim = partial(typer.Option, rich_help_panel="With --method disim")
_hermitian = partial(typer.Option, rich_help_panel="With --method hermitian")
_casc = partial(typer.Option, rich_help_panel="With --method casc")
_spherical = partial(typer.Option, rich_help_panel="With --method spherical")
_pabm = partial(typer.Option, rich_help_panel="With --method pabm")


@dataclass(frozen=True)
class SolvingOptions:
    tau: Annotated[
        float | None, _solving(help="Added to every degree. By default, the mean degree.")
    ] = None
    tol: Annotated[
        float | None, _solving(help="The solver's relative residual. By default 0.01, or less.")
    ] = None
    max_passes: Annotated[
        int | None, _solving(help="The most passes over the edges that one solve may take.")
    ] = None
    refine: Annotated[
        bool | None, _solving("--refine/--no-refine", help="Refine the labels by likelihood.")
    ] = None
    stability: Annotated[
        int | None,
        _solving(
            min=0, metavar="N", help="Refit N times on resampled edges, and write the stability."
        ),
    ] = None
    checkpoint: Annotated[
        str | None, _solving(metavar="DIR", help="Save progress here, and resume from it.")
    ] = None


@dataclass(frozen=True)
class TreeOptions:
    levels: Annotated[
        str | None,
        _tree(metavar="4,16,64", help="Also write the tree's cuts into so many clusters."),
    ] = None


@dataclass(frozen=True)
class RegularizedOptions:
    vectors: Annotated[
        int | None, _regularized(help="How many eigenvectors to use. By default, K.")
    ] = None
    tame: Annotated[
        bool | None, _regularized("--tame/--no-tame", help="Weigh edges by log(1 + w / median).")
    ] = None
    disassortative: Annotated[
        bool | None,
        _regularized("--disassortative", help="Find clusters that avoid themselves too."),
    ] = None


@dataclass(frozen=True)
class DiSimOptions:
    n_column_clusters: Annotated[
        int | None,
        _disim("--column-clusters", help="The number of receiving clusters. By default, K."),
    ] = None
    stacked: Annotated[
        bool | None,
        _disim("--stacked", help="Cluster both sides together, so that their labels compare."),
    ] = None
    min_leverage: Annotated[
        float | None,
        _disim(help="Leave out a node whose embedding is under this share of the typical length."),
    ] = None


@dataclass(frozen=True)
class HermitianOptions:
    solver: Annotated[
        str | None, _hermitian(metavar="sdp|spectral", help="The relaxation. By default, sdp.")
    ] = None
    start: Annotated[
        str | None,
        _hermitian(
            metavar="NAME",
            help="The first matrix: net-flow, total-flow, both or max-cut. By default, each.",
        ),
    ] = None
    p: Annotated[
        float | None,
        _hermitian("--p", help="The chance of an edge within a cluster, if it is known."),
    ] = None
    q: Annotated[
        float | None, _hermitian("--q", help="The chance of an edge between the two clusters.")
    ] = None
    eta: Annotated[
        float | None, _hermitian(help="The chance that such an edge runs against the flow.")
    ] = None


@dataclass(frozen=True)
class CovariateOptions:
    covariate_columns: Annotated[
        str | None,
        _casc(metavar="NAMES", help="The columns to use, as in x,y,z. By default all."),
    ] = None
    categorical: Annotated[
        str | None, _casc(metavar="NAMES", help="The columns whose numbers are only codes.")
    ] = None
    scale_covariates: Annotated[
        bool | None,
        _casc(
            "--scale-covariates/--no-scale-covariates",
            help="Centre and scale numbers, and weight counts. On by default.",
        ),
    ] = None
    form: Annotated[
        str | None,
        _casc(
            metavar="NAME", help="smoothed, assortative, squared, cca or graph. By default, chosen."
        ),
    ] = None
    h: Annotated[
        float | None, _casc("--h", help="The weight of the covariates. By default, tuned.")
    ] = None
    tuning: Annotated[
        str | None, _casc(metavar="NAME", help="balance (the default), or the paper's wcss.")
    ] = None
    grid_size: Annotated[int | None, _casc(help="How many values of h to try.")] = None
    normalize_rows: Annotated[
        bool | None,
        _casc(
            "--normalize-rows/--no-normalize-rows",
            help="Scale the eigenvectors' rows to length 1. On by default.",
        ),
    ] = None


@dataclass(frozen=True)
class SphericalOptions:
    max_clusters: Annotated[int | None, _spherical(help="The largest K to try.")] = None
    n_components: Annotated[
        int | None, _spherical(help="m, the number of vectors. By default, the third elbow.")
    ] = None
    n_angles: Annotated[
        int | None, _spherical(help="d, the angles that are not noise. By default, chosen.")
    ] = None
    role: Annotated[
        str | None,
        _spherical(metavar="NAME", help="Place directed nodes by send, receive or both (default)."),
    ] = None
    robust: Annotated[
        bool | None,
        _spherical("--robust/--no-robust", help="Allow for noisy low-degree nodes. On by default."),
    ] = None


@dataclass(frozen=True)
class SubspaceOptions:
    dictionary: Annotated[
        str | None,
        _pabm(
            metavar="auto|columns|embedding",
            help="Regress each node on the other columns, as the paper does, or on a sample of "
            "an embedding, which scales. By default, size and density decide.",
        ),
    ] = None
