"""The nodes at their coordinates."""

from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dblock.errors import InputError
from dblock.graph.spool import pieces
from dblock.readers.vocabulary import words
from dblock.report import style
from dblock.report.naming import LONGEST_VALUE, named
from dblock.report.reading import as_result, side_of
from dblock.results.result import Result

POINTS = 20_000
_AXES = {"x": "x", "y": "y", "z": "z", "lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}


def plot_space(
    result: Any,
    ax: Axes | None = None,
    *,
    columns: tuple[str, str] | None = None,
    side: str = "row",
    legend: bool = True,
) -> Axes:
    """A sample of the nodes, coloured by cluster, at the values of two numeric node columns.

    By default those are the first two coordinates, such as ``x`` and ``y``, or ``soma_x`` and
    ``soma_y``. Where there is a third, the nodes that are highest in it lie on top.
    """
    result = as_result(result)
    nodes, axes = side_of(result, side), coordinates(result)
    names = list(columns or axes[:2])
    if len(names) != 2 or not set(names) <= set(_numeric(result)):
        raise InputError(
            f"This needs two numeric node columns, and was given {names or 'none'}. The result has "
            f"{', '.join(_numeric(result)) or 'none'}. Read the graph with --nodes FILE."
        )
    clusters = range(len(nodes.sizes))
    sample = nodes.sample(np.array(clusters), POINTS)
    rows, depths = nodes.table_rows[sample], [name for name in axes if name not in names][:1]
    xs, ys, *depth = (_at(result.node_columns[name], rows) for name in names + depths)
    order = depth[0].argsort() if depth else np.random.default_rng(0).permutation(len(rows))

    ax = style.axes(ax)
    ax.set_xlabel(names[0], **style.VERBATIM)
    ax.set_ylabel(names[1], **style.VERBATIM)
    size, colours = np.clip(25_000 / max(len(rows), 1), 4, 45), style.colours(nodes.labels[sample])
    ax.scatter(xs[order], ys[order], size, colours[order], linewidths=0, rasterized=True)
    ax.set_aspect("equal", "datalim")
    if legend and len(clusters) <= len(style.PALETTE):
        dots = [
            Line2D([], [], ls="", marker="o", color=style.colours(cluster)) for cluster in clusters
        ]
        titles = [named(result, side).title(cluster, LONGEST_VALUE) for cluster in clusters]
        key = ax.legend(dots, titles, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        for text in key.get_texts():
            text.set(**style.VERBATIM)
    return ax


def coordinates(result: Result) -> list[str]:
    """The first two or three numeric node columns that differ only in the name of an axis."""
    sets: dict[tuple[str, ...], dict[str, str]] = {}
    for name in _numeric(result):
        if len(axes := [word for word in words(name) if word in _AXES]) == 1:
            rest = tuple(word for word in words(name) if word not in _AXES)
            sets.setdefault(rest, {})[_AXES[axes[0]]] = name
    by_axis = next((candidate for candidate in sets.values() if {"x", "y"} <= candidate.keys()), {})
    return [by_axis[axis] for axis in sorted(by_axis)]


def _numeric(result: Result) -> list[str]:
    kinds = pa.types.is_integer, pa.types.is_floating
    return [
        column.name for column in result.node_columns.schema if any(k(column.type) for k in kinds)
    ]


def _at(column: pa.ChunkedArray, rows: np.ndarray) -> np.ndarray:
    """A missing value is NaN, which is not drawn."""
    return np.concatenate([piece.to_numpy(zero_copy_only=False) for piece in pieces(column)])[rows]
