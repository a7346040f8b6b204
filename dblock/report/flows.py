"""Where the edges run between clusters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch

from dblock.errors import InputError
from dblock.report import style
from dblock.report.matrices import cell_map
from dblock.report.reading import as_result, detail, sides
from dblock.results.result import Result

MOST_DRAWN, MOST_WRITTEN = 8, 3  # clusters that get arrows, and ones both ways with figures
RADIUS, BEND = 0.2, 0.22


def plot_flows(result: Any, ax: Axes | None = None) -> Axes:
    """The weight between clusters: both ways, or past three net. Past eight it is a matrix."""
    flow = flow_matrix(as_result(result))
    if len(flow) > MOST_DRAWN:
        ax = style.axes(ax, "To cluster", "From cluster")
        cell_map(ax, flow - flow.T, "Net weight", np.arange(len(flow)))
        return ax
    ax = style.axes(ax)
    angles = np.pi - 2 * np.pi * np.arange(len(flow)) / len(flow)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    discs = [Circle(at, RADIUS, color=style.colours(c), zorder=3) for c, at in enumerate(places)]
    for cluster, disc in enumerate(discs):
        ax.add_patch(disc)
        text: dict[str, Any] = {"color": "white", "weight": "bold", "size": "large", "zorder": 4}
        ax.annotate(str(cluster), disc.center, ha="center", va="center", **text)
    between = flow * (1 - np.eye(len(flow))) if len(flow) <= MOST_WRITTEN else flow - flow.T
    for source, target in np.argwhere(between > 0):
        weight = between[source, target]
        greater = weight > between[target, source]
        _arrow(ax, discs[source], discs[target], weight / between.max(), greater)
        if len(flow) <= MOST_WRITTEN:
            dx, dy = places[target] - places[source]
            x, y = (places[source] + places[target]) / 2 + np.array([dy, -dx]) * BEND / 2
            box = {"facecolor": "white", "edgecolor": style.FAINT, "boxstyle": "round"}
            ax.text(x, y, style.figure(weight), ha="center", va="center", bbox=box)
    ax.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3) if len(flow) > 2 else (-0.7, 0.7), aspect="equal")
    ax.set_axis_off()
    return ax


def flow_matrix(result: Result) -> np.ndarray:
    rows, columns = sides(result)
    if rows is not columns:
        raise InputError("Flows need one cluster a node. For a co-clustering, use plot_blocks.")
    name = "flow" if "flow" in result.details else "block_weights"
    return np.asarray(detail(result, name, "any fit with up to 1,000 clusters"))


def _arrow(ax: Axes, source: Circle, target: Circle, share: float, greater: bool) -> None:
    width = 0.4 + 10 * share
    shape = f"simple,tail_width={width},head_width={1.6 * width + 5},head_length={width + 6}"
    arrow = FancyArrowPatch(
        source.center,
        target.center,
        patchA=source,
        patchB=target,
        shrinkA=4,
        shrinkB=4,
        arrowstyle=shape,
        connectionstyle=f"arc3,rad={BEND}",
        facecolor=style.INK if greater else style.GREY,
        alpha=0.85 if greater else 0.5,
        linewidth=0,
        zorder=2 if greater else 1,
    )
    ax.add_patch(arrow)
