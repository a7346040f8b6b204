"""Matrices in the order of the clusters: the adjacency, its blocks, and popularities."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.ticker import MaxNLocator

from dblock.report import style
from dblock.report.reading import Side, as_result, detail, sides
from dblock.results.result import Result

MOST_RULED, MOST_WRITTEN = 30, 8  # clusters that get lines between them, and figures in cells
POPULARITY_ROWS = 400
FULL_COLOUR = 0.997  # the share of the coloured area that is lighter, so that no speck sets it
ROOT = 0.5  # Colour goes by the root of the density, or faint blocks would not show.
_DENSITY = "Weight per pair of nodes"


def plot_adjacency(result: Any, ax: Axes | None = None) -> Axes:
    """The adjacency matrix as binned density: nodes by cluster, and then by falling degree."""
    result = as_result(result)
    weights = np.asarray(detail(result, "bin_weights", "any fit of one graph that places a node"))
    rows, columns = sides(result)
    heights, widths = (np.asarray(result.details[f"{side}_bins"]) for side in ("row", "column"))
    order = _column_order(result)
    if (order != np.arange(len(order))).any():
        owners = np.cumsum(columns.sizes).searchsorted(np.cumsum(widths))
        moved = np.append(order.argsort(), len(order))[owners].argsort(kind="stable")
        weights, widths = weights[:, moved], widths[moved]
    ax = style.axes(ax, f"Nodes, by {columns.name.lower()}", f"Nodes, by {rows.name.lower()}")
    _heat_map(ax, weights / np.outer(heights, widths), heights, widths, _DENSITY)
    _rule(ax.yaxis, ax.axhline, rows, np.arange(len(rows.sizes)))
    _rule(ax.xaxis, ax.axvline, columns, order)
    return ax


def plot_blocks(result: Any, ax: Axes | None = None) -> Axes:
    """The block matrix: the mean weight from a node of one cluster to a node of another."""
    result = as_result(result)
    (rows, columns), order = sides(result), _column_order(result)
    density, name = block_matrix(result)
    ax = style.axes(ax, columns.name, rows.name)
    cell_map(ax, density[:, order], name, order)
    return ax


def plot_popularities(result: Any, ax: Axes | None = None) -> Axes:
    """`SparseSubspace`: the popularity in every cluster of each of a sample of the nodes."""
    result = as_result(result)
    popularities = detail(result, "popularities", "--method pabm (SparseSubspace)")
    nodes = sides(result)[0]
    clusters = np.arange(popularities.shape[1])  # Small components have none.
    sample = nodes.sample(clusters, POPULARITY_ROWS)
    values, labels = popularities[sample], nodes.labels[sample]
    values = values[np.lexsort((-values[np.arange(len(values)), labels], labels))]
    ax = style.axes(ax, "Sampled nodes, by their own cluster", "Popularity in cluster")
    _heat_map(ax, values.T, np.ones(values.shape[1]), np.ones(len(values)), "Popularity", gamma=1)
    ax.set_box_aspect(None)
    style.cluster_ticks(ax.yaxis, clusters, np.arange(len(clusters) + 1))
    _divide(ax.xaxis, ax.axvline, clusters, np.bincount(labels, minlength=len(clusters)))
    return ax


def block_matrix(result: Result) -> tuple[np.ndarray, str]:
    """The matrix, and what it measures. DI-SIM has one of its own, which counts edges."""
    weights = np.asarray(detail(result, "block_weights", "any fit with up to 1,000 clusters"))
    if "block_matrix" in result.details:
        return np.asarray(result.details["block_matrix"]), "Edges per pair of nodes"
    return weights / np.maximum(np.outer(*(side.sizes for side in sides(result))), 1), _DENSITY


def cell_map(ax: Axes, values: np.ndarray, name: str, columns: np.ndarray) -> None:
    """A matrix with a cell for each pair of clusters, and its figures if they have room."""
    height, width = values.shape
    gamma = 1 if height <= MOST_RULED else ROOT
    image = _heat_map(ax, values, np.ones(height), np.ones(width), name, gamma)
    style.cluster_ticks(ax.yaxis, np.arange(height), np.arange(height + 1))
    style.cluster_ticks(ax.xaxis, columns, np.arange(width + 1))
    if max(height, width) > MOST_WRITTEN:
        return
    for (row, column), value in np.ndenumerate(values):
        ink = "white" if np.mean(image.to_rgba(value)[:3]) < 0.6 else style.INK
        text: dict[str, Any] = {"size": "medium" if width < 6 else "x-small", "color": ink}
        shown = f"{value:.2g}" if abs(value) < 10 else style.figure(value)
        ax.text(column + 0.5, row + 0.5, shown, ha="center", va="center", **text)


def _heat_map(
    ax: Axes,
    values: np.ndarray,
    heights: np.ndarray,
    widths: np.ndarray,
    name: str,
    gamma: float = ROOT,
) -> Any:
    areas = np.outer(heights, widths) * (values != 0)
    options: dict[str, Any] = {"weights": areas, "method": "inverted_cdf"}
    top = float(np.quantile(np.abs(values), FULL_COLOUR, **options)) if areas.any() else 1.0
    signed = values.min() < 0
    image = ax.pcolormesh(
        _edges(widths),
        _edges(heights),
        values,
        cmap=style.SIGNED if signed else style.DENSITY,
        norm=Normalize(-top, top) if signed else PowerNorm(gamma, 0, top),
        rasterized=True,
    )
    ax.set(xlim=(0, widths.sum()), ylim=(heights.sum(), 0), box_aspect=1)
    ax.spines[:].set(visible=True, color=style.FAINT)
    style.colour_bar(ax, image, name, ticks=MaxNLocator(5))
    return image


def _column_order(result: Result) -> np.ndarray:
    """Where the sides are numbered apart, each cluster of columns goes by the rows it favours."""
    rows, columns = sides(result)
    if rows is columns or result.parameters.get("stacked") or "block_weights" not in result.details:
        return np.arange(len(columns.sizes))
    weights = np.abs(result.details["block_weights"])
    favoured = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)).argmax(axis=0)
    return favoured.argsort(kind="stable")


def _rule(axis: Any, line: Any, side: Side, order: np.ndarray) -> None:
    unplaced = len(side.labels) - side.sizes.sum()
    _divide(axis, line, np.append(order, -1), np.append(side.sizes[order], unplaced))


def _divide(axis: Any, line: Any, clusters: np.ndarray, sizes: np.ndarray) -> None:
    clusters, edges = clusters[sizes > 0], _edges(sizes[sizes > 0])
    style.cluster_ticks(axis, clusters, edges)
    for edge in edges[1:-1] if len(clusters) <= MOST_RULED else ():
        line(edge, color=style.GREY, linewidth=0.5)


def _edges(sizes: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(sizes))
