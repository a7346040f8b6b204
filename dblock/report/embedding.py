"""A sample of the embedding, on the plane that best parts some clusters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dblock.errors import InputError
from dblock.report import style
from dblock.report.reading import Side, as_result, side_of

POINTS, BACKGROUND_POINTS = 4000, 1500
MOST_CLUSTERS = len(style.PALETTE)  # A plane cannot part many more, nor the eye tell their colours.


def plot_embedding(
    result: Any,
    ax: Axes | None = None,
    *,
    clusters: Sequence[int] | None = None,
    side: str = "row",
) -> Axes:
    """A sample of the nodes, coloured by cluster.

    With more than two dimensions, rows are scaled to length 1 and projected at right angles on
    a plane that parts the clusters.

    Parameters
    ----------
    clusters : list of int, optional
        Those to part and colour, by default the twelve largest. The others are grey.
    side : "row" or "column"
        For a co-clustering: senders or rows, or else receivers or columns.
    """
    result = as_result(result)
    nodes = side_of(result, side)
    chosen = _chosen(nodes, clusters)
    others = np.setdiff1d(np.arange(len(nodes.sizes)), chosen)
    sample = np.union1d(nodes.sample(chosen, POINTS), nodes.sample(others, BACKGROUND_POINTS))
    points = result.embedding[nodes.first_row + sample][:, nodes.vectors].astype(float)
    labels = nodes.labels[sample]
    points, names = _flattened(points, labels, chosen)

    ax = style.axes(ax, *names)
    coloured = np.isin(labels, chosen)
    size = float(np.clip(12_000 / max(coloured.sum(), 1), 6, 40))
    xs, ys = points.T
    ax.scatter(xs[~coloured], ys[~coloured], size, color=style.FAINT, linewidths=0)
    shuffled = np.random.default_rng(0).permutation(np.flatnonzero(coloured))  # None lies on top.
    ax.scatter(xs[shuffled], ys[shuffled], size, style.colours(labels[shuffled]), alpha=0.65, lw=0)
    for cluster in np.intersect1d(chosen, labels):
        x, y = np.median(points[labels == cluster], axis=0)
        disc = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": style.colours(cluster)}
        text: dict[str, Any] = {"weight": "bold", "color": style.INK, "size": "small", "bbox": disc}
        ax.annotate(str(cluster), (x, y), (7, 7), textcoords="offset points", **text)
    ax.margins(0.08)
    return ax


def _chosen(nodes: Side, clusters: Sequence[int] | None) -> np.ndarray:
    if clusters is None:
        return np.argsort(-nodes.sizes, kind="stable")[:MOST_CLUSTERS]
    chosen, k = np.unique(clusters), len(nodes.sizes)
    if not (len(chosen) and chosen.dtype.kind in "iu" and 0 <= chosen[0] <= chosen[-1] < k):
        raise InputError(f"clusters must list numbers from 0 to {k - 1}; it is {clusters!r}.")
    return chosen


def _flattened(
    points: np.ndarray, labels: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, tuple[str, str]]:
    """Two coordinates a node, and their names."""
    if points.shape[1] == 1:
        return np.column_stack([points, np.arange(len(points))]), ("Coordinate 1", "Sampled node")
    if points.shape[1] == 2 or not len(points):
        return points[:, :2], ("Coordinate 1", "Coordinate 2")
    points = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300)
    centres = np.array([points[labels == c].mean(axis=0) for c in np.intersect1d(chosen, labels)])
    return points @ _parting_plane(points, centres), ("Direction 1", "Direction 2")


def _parting_plane(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Two orthonormal columns, in whose plane the centres lie nearest to a regular polygon.

    Well-parted centres are the corners of a simplex, which has no principal axes: those that
    noise picks throw most of the corners together.
    """
    centres = centres - centres.mean(axis=0)
    _, spread, principal = np.linalg.svd(centres, full_matrices=False)
    if len(centres) < 3:  # They span a line at most, so the points' own spread fills the plane.
        line, rest = principal[: len(centres) - 1], points - points.mean(axis=0)
        rest = rest - rest @ line.T @ line
        return np.vstack([line, np.linalg.eigh(rest.T @ rest)[1].T[::-1]])[:2].T
    places = np.arange(len(centres))
    if (spread > spread[0] / 2).sum() < len(centres) - 1:  # no simplex, so neighbours must stay so
        places = np.arctan2(*(principal[:2] @ centres.T)).argsort().argsort()
    angles = 2 * np.pi * places / len(centres)
    polygon = np.column_stack([np.sin(angles), np.cos(angles)])
    left, _, right = np.linalg.svd(centres.T @ polygon, full_matrices=False)  # Procrustes
    return left @ right
