"""The choice among the paper's forms, and of the weight h (section 2.4)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.linalg.eigen.ritz import Which
from dblock.linalg.eigen.spectra import Eigenpairs, as_start, eigenpairs
from dblock.linalg.operators import Operator
from dblock.linalg.stopping import Stopping
from dblock.methods.casc import tuning
from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.tall.array import Tall

SIGNIFICANT = 4  # deviations from what shuffled covariates would give
SPAN_TOLERANCE = 3e-2  # for the graph's own vectors, which only span the space for tuning


@dataclass(frozen=True)
class FormChoice:
    form: str
    h: float | None
    agreement: float
    rank: int
    """The rank of X, up to K."""
    curve: pa.Table | None = None
    start: Tall | None = None
    """What the choosing found of the eigenvectors."""


def choose(
    laplacian: Operator, x: CovariateMatrix, k: int, asked: dict[str, Any], rng: np.random.Generator
) -> FormChoice:
    """Whichever of the form and h the parameters of `CovariateAssisted` leave open."""
    form, h, stop = asked["form"], asked["h"], Stopping(asked["tol"], asked["max_passes"])
    directions = tuning.leading_directions(x, k + 1, rng)
    agreement = tuning.agreement(laplacian, directions.scores, rng)
    rank, alone = min(k, len(directions.values)), None
    if form == "auto":
        form, alone = _form(laplacian, k, agreement, stop, rng)
    if form == "cca" or h is not None:
        return FormChoice(form, h, agreement, rank, None, as_start(alone.block) if alone else None)

    squared = form == "squared"
    alone = alone or _graph_alone(laplacian, k, "magnitude" if squared else "algebraic", stop, rng)
    projection = tuning.project(laplacian, x, alone.block, directions.vectors, squared)
    values = np.linalg.eigvalsh(projection.graph)[::-1]
    grid = np.geomspace(*tuning.interval(values, directions.values, k), asked["grid_size"])
    curve = tuning.tuning_curve(projection, grid, k)
    if asked["tuning"] == "wcss":
        wcss = tuning.sums_of_squares(projection, grid, k, asked["normalize_rows"], rng)
        curve = curve.append_column("wcss", pa.array(wcss))
        h, reason = grid[wcss.argmin()], "gives the least within-cluster sum of squares"
    elif abs(agreement) < SIGNIFICANT:
        h, reason = grid[0], "is the least, since the covariates tell nothing about the graph"
    else:
        h = grid[curve["balance"].to_numpy().argmax()]
        reason = "best balances the graph and the covariates"
    note(f"h={h:.4g}: from {grid[0]:.3g} to {grid[-1]:.3g}, it {reason}.")
    start = as_start(projection.vectors(h, alone.block.width))
    return FormChoice(form, float(h), agreement, rank, curve, start)


def _form(
    laplacian: Operator, k: int, agreement: float, stop: Stopping, rng: np.random.Generator
) -> tuple[str, Eigenpairs | None]:
    """The form, and the graph's own vectors if it took those to choose."""
    if abs(agreement) >= SIGNIFICANT:
        form, alike = ("assortative", "like") if agreement > 0 else ("squared", "unlike")
        note(
            f"Form: {form}, since linked nodes have {alike} covariates "
            f"({agreement:+.0f} deviations from chance)."
        )
        return form, None
    alone = _graph_alone(laplacian, k, "magnitude", stop, rng)
    form = "assortative" if (alone.values[1:] ** 3).sum() >= 0 else "squared"
    note(
        f"Form: {form}, by the signs of the graph's eigenvalues. Linked nodes' covariates are as "
        f"alike as by chance ({agreement:+.1f} deviations)."
    )
    return form, None if form == "assortative" and alone.values.min() < 0 else alone


def _graph_alone(
    laplacian: Operator, k: int, which: Which, stop: Stopping, rng: np.random.Generator
) -> Eigenpairs:
    with stage(f"graph-{which}"):
        return eigenpairs(laplacian, k, rng, stop.at_least(SPAN_TOLERANCE), which=which)
