"""The graphs of a cohort: their distances and their map."""

from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes

from dblock.report import style
from dblock.report.naming import LONGEST_VALUE
from dblock.report.reading import as_result, detail
from dblock.results.result import Result
from dblock.runtime.html_repr import shortened

MOST_NAMED = 40  # graphs along an axis
MOST_MARKED = 8  # graphs that stand out
MOST_DRAWN = 600  # graphs, about one for each pixel
READ_ROWS = 128
_SOURCE = "dblock cohort (JointSpectral)"


def plot_distances(result: Any, ax: Axes | None = None) -> Axes:
    """The distances between a cohort's graphs, by group, and with like graphs side by side."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    result = as_result(result)
    distances, graphs = _drawn(result)
    groups, names = _groups(result, graphs)
    order = leaves_list(linkage(squareform(distances), "average"))
    order = order[np.argsort(groups[order], kind="stable")]
    shown = np.where(np.eye(len(order), dtype=bool), np.nan, distances[np.ix_(order, order)])
    ax = style.axes(ax)
    _tell_of_sample(ax, graphs, result)
    colours = style.DENSITY.reversed().with_extremes(bad=style.INK)
    style.colour_bar(
        ax, ax.imshow(shown, colours, aspect="auto", interpolation="nearest"), "Distance"
    )
    ticks: np.ndarray
    ticks, titles = np.arange(len(order)), _titles(graphs["graph"].take(order))
    if len(names) > 1:
        ends = np.cumsum(sizes := np.bincount(groups))
        ticks, titles = ends - (sizes + 1) / 2, names
        for rule in ax.axhline, ax.axvline:
            for end in ends[:-1] if len(names) <= MOST_NAMED else ():
                rule(end - 0.5, color=style.ORANGE, linewidth=0.7)
    step = -(-len(ticks) // MOST_NAMED)
    text: dict[str, Any] = style.VERBATIM | {"size": "medium" if len(ticks) <= 12 else "xx-small"}
    ax.set_xticks(ticks[::step], titles[::step], rotation=90 * (len(ticks) > 5), **text)
    ax.set_yticks(ticks[::step], titles[::step], **text)
    ax.tick_params(length=0)
    return ax


def plot_graph_map(result: Any, ax: Axes | None = None) -> Axes:
    """A point for each of a cohort's graphs, by classical scaling of their distances."""
    result = as_result(result)
    distances, graphs = _drawn(result)
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    values = np.maximum(values[::-1], 0)
    points, shares = vectors[:, :-3:-1] * np.sqrt(values[:2]), values[:2] / (values.sum() or 1)
    ax = style.axes(
        ax, *(f"Direction {n + 1} ({share:.0%} of the variance)" for n, share in enumerate(shares))
    )
    _tell_of_sample(ax, graphs, result)
    groups, names = _groups(result, graphs)
    (xs, ys), size = points.T, np.clip(3000 / len(points), 10, 50)
    dots = [
        ax.scatter(
            xs[groups == number],
            ys[groups == number],
            size,
            color=style.colours(number),
            linewidths=0,
        )
        for number in range(len(names))
    ]
    if 1 < len(names) <= len(style.PALETTE):
        for text in ax.legend(dots, names, frameon=False).get_texts():
            text.set(**style.VERBATIM)
    far = np.flatnonzero(graphs["stands_out"].to_numpy())[:MOST_MARKED]
    for name, point in zip(_titles(graphs["graph"].take(far)), points[far], strict=True):
        ax.annotate(name, point, (4, 4), textcoords="offset points", size="small", **style.VERBATIM)
    ax.set_aspect("equal", "datalim")
    return ax


def _drawn(result: Result) -> tuple[np.ndarray, pa.Table]:
    """The distances and rows of all graphs, or of a sample with the first that stand out."""
    distances, graphs = detail(result, "distances", _SOURCE), result.details["graphs"]
    far = np.flatnonzero(graphs["stands_out"].to_numpy())[:MOST_MARKED]
    chosen = np.union1d(np.random.default_rng(0).permutation(len(graphs))[:MOST_DRAWN], far)
    parts = []
    for first in range(0, len(graphs), READ_ROWS):  # They may be in a store.
        rows = chosen[(first <= chosen) & (chosen < first + READ_ROWS)] - first
        parts.append(distances[first : first + READ_ROWS][np.ix_(rows, chosen)])
    return np.vstack(parts), graphs.take(chosen)


def _tell_of_sample(ax: Axes, drawn: pa.Table, result: Result) -> None:
    if len(drawn) < (count := len(result.details["graphs"])):
        ax.set_title(f"A sample of {len(drawn):,} of the {count:,} graphs", size="small")


def _groups(result: Result, graphs: pa.Table) -> tuple[np.ndarray, list[str]]:
    """Each graph's group as a number, and the groups' names."""
    if "group" not in graphs.column_names or "tested_column" in result.details:
        return np.zeros(len(graphs), int), [""]
    names, groups = np.unique(
        graphs["group"].fill_null("no group").to_pylist(), return_inverse=True
    )
    return groups, [shortened(str(name), LONGEST_VALUE) for name in names]


def _titles(names: Any) -> list[str]:
    return [shortened(name, LONGEST_VALUE) for name in names.to_pylist()]
