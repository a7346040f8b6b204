"""The curves from which a method chose: K, h or the dimension."""

from typing import Any

import numpy as np
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from dblock.report import style
from dblock.report.reading import as_result, detail, side_of, sides

MOST_LARGE_MARKERS = 40


def plot_spectrum(result: Any, ax: Axes | None = None) -> Axes:
    """The leading eigenvalues or singular values, with a line at K."""
    result = as_result(result)
    values, (rows, columns) = np.asarray(result.spectrum), sides(result)
    directed_positions = result.method == "spherical" and result.directed
    singular = rows is not columns or directed_positions
    ax = style.axes(ax, "Rank", "Singular value" if singular else "Eigenvalue")
    used = rows.vectors.stop - rows.vectors.start
    k = min(len(rows.sizes), len(columns.sizes)) if rows is not columns else result.n_clusters
    line = k
    if result.method == "hermitian":  # A complex vector takes two columns, and parts two clusters.
        line = used = -(-used // 2)
    ranks = np.arange(1, len(values) + 1)
    dots: dict[str, Any] = {"markersize": 6 if len(values) <= MOST_LARGE_MARKERS else 3}
    ax.plot(ranks[:used], values[:used], "o", color=style.BLUE, label="used", **dots)
    if used < len(values):
        dots |= {"color": style.GREY, "markerfacecolor": "none"}
        ax.plot(ranks[used:], values[used:], "o", label="not used", **dots)
        ax.legend(frameon=False)
    style.mark(ax, line + 0.5, f"K = {k}")
    style.whole_ticks(ax.xaxis)
    return ax


def plot_tuning(result: Any, ax: Axes | None = None) -> Axes:
    """`CovariateAssisted`: how much of the graph and of the covariates each h keeps."""
    result = as_result(result)
    curve = detail(result, "tuning_curve", "--method casc (CovariateAssisted), when it tunes h")
    ax = style.axes(ax, "h, the weight of the covariates", "Scaled from least to most")
    lines = {"graph": style.BLUE, "covariates": style.GREEN}
    lines["wcss" if "wcss" in curve.column_names else "balance"] = style.INK
    for name, colour in lines.items():
        values = curve[name].to_numpy()
        scaled = (values - values.min()) / (np.ptp(values) or 1)
        ax.semilogx(curve["h"].to_numpy(), scaled, color=colour, label=name.replace("wcss", "WCSS"))
    if h := result.details.get("h"):  # The tuned form may have lost to the graph alone.
        style.mark(ax, h, f"h = {h:.3g}")
    ticks = np.geomspace(curve["h"][0].as_py(), curve["h"][-1].as_py(), 5)
    ax.set_xticks(ticks, [f"{h:.2g}" for h in ticks])
    ax.minorticks_off()
    ax.legend(edgecolor="none", framealpha=0.95)
    return ax


def plot_criterion(result: Any, ax: Axes | None = None) -> Axes:
    """`SparseSubspace`: the penalized error of each K that was tried."""
    tried = detail(as_result(result), "criterion", "--method pabm (SparseSubspace), without -k")
    k, errors = tried["k"].to_numpy(), tried["criterion"].to_numpy()
    ax = style.axes(ax, "K", "Penalized error")
    ax.plot(k, errors, "o-", color=style.BLUE)
    style.mark(ax, k[errors.argmin()], f"K = {k[errors.argmin()]}")
    style.whole_ticks(ax.xaxis)
    return ax


def plot_bic(result: Any, ax: Axes | None = None, *, side: str = "row") -> Axes:
    """`SphericalMixture`: the BIC of each d and K. A bipartite graph has a grid for each side."""
    result = as_result(result)
    tried = detail(result, "bic", "--method spherical (SphericalMixture)")
    side_of(result, side)
    if "side" in tried.column_names:
        tried = tried.filter(pc.equal(tried["side"], side))
    d, k, bic = (tried[name].to_numpy() for name in ("d", "k", "bic"))
    grid = np.full((np.ptp(d) + 1, np.ptp(k) + 1), np.nan)
    grid[d - d.min(), k - k.min()] = bic - bic[np.isfinite(bic)].min()
    ax = style.axes(ax, "K", "d, the number of angles")
    image = ax.imshow(
        grid,
        cmap=style.DENSITY.reversed().with_extremes(bad=style.FAINT),
        norm=PowerNorm(0.35, 0, grid[np.isfinite(grid)].max() or 1),
        extent=(k.min() - 0.5, k.max() + 0.5, d.min() - 0.5, d.max() + 0.5),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    chosen, eligible = tried["chosen"].to_numpy(), tried["eligible"].to_numpy()
    ax.plot(k[~eligible], d[~eligible], "x", color=style.GREY, markersize=4)
    ring: dict[str, Any] = {"markersize": 13, "markerfacecolor": "none", "markeredgewidth": 2.5}
    ax.plot(k[chosen], d[chosen], "o", color=style.ORANGE, **ring)
    style.colour_bar(ax, image, "BIC above the least")
    style.whole_ticks(ax.xaxis, ax.yaxis)
    return ax
