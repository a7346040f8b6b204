"""How well levels and clusters come back in refits."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from dblock.report import style
from dblock.report.reading import as_result, detail, side_of
from dblock.results.sides import partitions
from dblock.results.stability import STABLE_CLUSTER, STABLE_LEVEL, level_stability, level_to_publish

MOST_NUMBERED = 30
_SOURCE = "--stability N (stability=)"


def plot_level_stability(result: Any, ax: Axes | None = None) -> Axes:
    """The stability of each level that was checked, with a ring at the one to publish."""
    result = as_result(result)
    detail(result, "level_stability", _SOURCE)
    levels = level_stability(result.details)
    best = level_to_publish(result.details, result.n_clusters)
    ax = _axes(ax, "Number of clusters", "Stability (mean ARI)", STABLE_LEVEL)
    ax.plot(list(levels), list(levels.values()), "o-", color=style.BLUE, markersize=4)
    ax.plot(best, levels[best], "o", color=style.GREEN, markersize=13, mfc="none", mew=2.5)
    style.mark(ax, result.n_clusters, f"K = {result.n_clusters}")
    return ax


def plot_cluster_stability(result: Any, ax: Axes | None = None, *, side: str = "row") -> Axes:
    """Each cluster's stability against its size."""
    result = as_result(result)
    nodes = side_of(result, side)
    name = f"{side if len(partitions(result.table)) > 1 else 'row'}_stability"
    stability, clusters = np.asarray(detail(result, name, _SOURCE)), np.flatnonzero(nodes.sizes)
    ax = _axes(ax, "Nodes", "Stability (mean Jaccard index)", STABLE_CLUSTER)
    points = nodes.sizes[clusters], stability[clusters]
    if len(clusters) > MOST_NUMBERED:
        ax.scatter(*points, np.clip(3000 / len(clusters), 6, 30), style.BLUE, alpha=0.6, lw=0)
        return ax
    ax.scatter(*points, 190, style.colours(clusters), linewidths=0)
    text: dict[str, Any] = {"color": "white", "weight": "bold", "size": "small"}
    for cluster, x, y in zip(clusters, *points, strict=True):
        ax.text(x, y, str(cluster), ha="center", va="center_baseline", **text)
    return ax


def _axes(ax: Axes | None, x: str, y: str, bound: float) -> Axes:
    ax = style.axes(ax, x, y)
    ax.set(xscale="log", ylim=(0, 1.05))
    ax.axhspan(bound, 1.05, color=style.GREEN, alpha=0.08, linewidth=0)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.minorticks_off()
    return ax
