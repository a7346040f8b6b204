"""How many nodes each cluster has, and which nodes move."""

from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes

from dblock.errors import InputError
from dblock.report import style
from dblock.report.naming import node_names
from dblock.report.reading import as_result, sides
from dblock.results.result import Result
from dblock.runtime.html_repr import shortened

MOST_BARS = 150
MOVERS = 15
LONGEST_NAME = 48


def plot_sizes(result: Any, ax: Axes | None = None) -> Axes:
    """The number of nodes in each cluster, on both sides of a co-clustering."""
    rows, columns = sides(as_result(result))
    ax = style.axes(ax, "Cluster", "Nodes")
    if rows is columns:
        few = len(rows.sizes) <= len(style.PALETTE)
        _bars(ax, rows.sizes, 0, 0.8, style.colours(range(len(rows.sizes))) if few else style.BLUE)
    else:
        _bars(ax, rows.sizes, -0.2, 0.4, style.BLUE, label=f"{rows.name}s")
        _bars(ax, columns.sizes, 0.2, 0.4, style.ORANGE, label=f"{columns.name}s")
        ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    style.whole_ticks(ax.xaxis, ax.yaxis)
    ax.yaxis.set_major_formatter("{x:,.0f}")
    return ax


def plot_movers(result: Any, ax: Axes | None = None, *, count: int = MOVERS) -> Axes:
    """`DiSim`: the ``count`` nodes whose sending differs most from their receiving, by name."""
    result = as_result(result)
    names, top = top_movers(result, count)
    ax = style.axes(ax, "Movement")
    places = np.arange(len(top))
    ax.barh(places, top["movement"].to_numpy(), 0.65, color=style.BLUE)
    names = [shortened(name, LONGEST_NAME) for name in names]
    ax.set_yticks(places, names, **style.VERBATIM)
    ax.set_ylim(len(top) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    style.mark(ax, float(np.nanmedian(result.table["movement"].to_numpy())), "median")
    return ax


def top_movers(result: Result, count: int = MOVERS) -> tuple[list[str], pa.Table]:
    """Their names, and their rows of the table."""
    if "movement" not in result.table.column_names:
        raise InputError(
            f"This result of {result.method} has no movement to draw. It comes from "
            "--method disim (DiSim), on a graph that is not bipartite."
        )
    if not (isinstance(count, Integral) and count > 0):
        raise InputError(f"count must be a whole number from 1; it is {count!r}.")
    movement = result.table["movement"].to_numpy()  # NaN for the nodes that were not fitted
    order = np.argsort(-movement, kind="stable")[:count]
    order = order[~np.isnan(movement[order])]
    clusters = result.table.select([*result.label_columns, "movement"])
    return node_names(result, order), clusters.take(order)


def _bars(
    ax: Axes, sizes: np.ndarray, shift: float, width: float, colour: Any, label: str = ""
) -> None:
    if len(sizes) <= MOST_BARS:
        ax.bar(np.arange(len(sizes)) + shift, sizes, width, color=colour, label=label)
    else:
        ax.plot(sizes, drawstyle="steps-mid", color=colour, label=label)
        ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * sizes.max()))
