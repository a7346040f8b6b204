"""What the plots share. Nothing here changes matplotlib's own settings."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.ticker import MaxNLocator

from dblock.results.colours import PALETTE

INK, GREY, FAINT = "#1f2933", "#8a94a0", "#d9dde2"
BLUE, ORANGE, GREEN = PALETTE[:3]
DENSITY = LinearSegmentedColormap.from_list("density", ["white", "#a9c8e8", BLUE, "#101f45"])
SIGNED = LinearSegmentedColormap.from_list("signed", ["#8f3d06", ORANGE, "white", BLUE, "#101f45"])
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}  # A name may hold $ signs.


def colours(clusters: Any) -> np.ndarray:
    """A cluster has the same colour in every plot. After twelve they come round again."""
    return np.array([to_rgb(colour) for colour in PALETTE])[np.asarray(clusters) % len(PALETTE)]


def axes(ax: Axes | None, x: str = "", y: str = "") -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=x, ylabel=y)
    return ax


def whole_ticks(*axis: Any) -> None:
    for one in axis:
        one.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def cluster_ticks(axis: Any, clusters: np.ndarray, edges: np.ndarray) -> None:
    """Name the stretches between ``edges``: those with round numbers, and room for their digits."""
    middles = (edges[:-1] + edges[1:]) / 2
    room = edges[-1] * (0.04 if len(clusters) <= 10 else 0.06 if len(clusters) <= 100 else 0.08)
    round_ = clusters % 10 ** int(np.log10(max(len(clusters) / 5, 1))) == 0
    clusters, middles = clusters[round_ | (clusters < 0)], middles[round_ | (clusters < 0)]
    shown, at = [], 0
    while at < len(middles):
        shown.append(at)
        at = int(middles.searchsorted(middles[at] + room))
    axis.set_ticks(middles[shown], [str(c) if c >= 0 else "−1" for c in clusters[shown]])
    axis.set_tick_params(length=0)


def colour_bar(ax: Axes, image: Any, label: str, **options: Any) -> None:
    """As an inset, which leaves the figure's list of axes and their places alone."""
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label, **options)
    bar.outline.set_visible(False)


def mark(ax: Axes, x: float, label: str) -> None:
    """A line at the value that was chosen."""
    ax.axvline(x, color=ORANGE, linestyle="--", linewidth=1.2, zorder=1)
    place: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
    ax.annotate(label, (x, 1), (0, 3), color=ORANGE, weight="bold", ha="center", **place)


def figure(value: float) -> str:
    """A number to three digits, or whole with separators if it has more before the point."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.3g}"
