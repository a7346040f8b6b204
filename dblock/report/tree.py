"""The tree over the clusters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dblock.clustering.multilevel.tree import cluster_totals
from dblock.report import style
from dblock.report.naming import LONGEST_VALUE, NamedClusters, named
from dblock.report.reading import as_result

LEAST_LEAVES, MOST_LEAVES = 64, 400
NAME_INCHES = 0.13  # the width that a turned name needs


def plot_tree(result: Any, ax: Axes | None = None) -> Axes:
    """The top of the tree. A branch is as wide as its nodes, and splits at the K that parts it."""
    result = as_result(result)
    linkage, k = result.linkage, result.n_clusters
    n, children = len(linkage) + 1, linkage[:, :2].astype(int)
    finest = result.cut(n)
    sizes = cluster_totals(np.bincount(finest + 1, minlength=n + 1)[1:], linkage)
    shown = min(max(LEAST_LEAVES, 3 * k), MOST_LEAVES, n)
    of_leaf = np.zeros(n + 1, int)
    of_leaf[finest] = result.labels
    clusters = np.append(of_leaf[:n], np.zeros(n - 1, int))
    for step, (first, _) in enumerate(children):
        clusters[n + step] = clusters[first] if step < n - k else -1

    # Merge number i leaves n − i − 1 clusters, which is the height at which it is drawn.
    heights = np.minimum(np.append(np.full(n, n), n - 1 - np.arange(n - 1)), shown) + 0.5
    lefts, lines, colours = np.zeros(2 * n - 1), [], []
    for step in range(n - 2, n - shown - 1, -1):
        parent, pair = n + step, children[step][np.argsort(-sizes[children[step]])]
        lefts[pair] = lefts[parent] + [0, sizes[pair[0]]]
        for child in pair:
            x = lefts[[parent, child, child]] + sizes[[parent, child, child]] / 2
            lines.append(np.column_stack([x, heights[[parent, parent, child]]]))
            colours.append(style.GREY if clusters[child] < 0 else style.colours(clusters[child]))

    ax = style.axes(ax, "Nodes", "Number of clusters")
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=1.1))
    ax.axhline(k, color=style.ORANGE, linestyle="--", linewidth=1.2, zorder=1)
    ax.set(xlim=(0, sizes[-1]), yscale="log", ylim=(shown + 0.5, 1))
    ticks = {2**power: str(2**power) for power in range(1, 9) if abs(power - np.log2(k)) > 0.3}
    ticks = {at: name for at, name in (ticks | {k: f"K = {k}"}).items() if at <= shown}
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.minorticks_off()
    ax.xaxis.set_major_formatter("{x:,.0f}")
    if k <= shown:
        tops = children[n - k :].ravel() if k > 1 else np.array([2 * n - 2])
        tops = tops[tops < 2 * n - k]
        _name(ax, named(result), clusters[tops], lefts[tops], sizes[tops])
    return ax


def _name(
    ax: Axes, names: NamedClusters, clusters: Any, lefts: np.ndarray, sizes: np.ndarray
) -> None:
    """In place of the count of nodes, the names of the clusters that are wide enough for one."""
    wide = sizes / sizes.sum() * ax.bbox.width / ax.figure.dpi >= NAME_INCHES
    if wide.any():
        titles = [names.title(cluster, LONGEST_VALUE) for cluster in clusters[wide]]
        crowded = any(names.names) or wide.sum() > 12
        turned: dict[str, Any] = {"rotation": 90, "size": "small"} if crowded else {}
        ax.set_xticks((lefts + sizes / 2)[wide], titles, **turned, **style.VERBATIM)
        ax.set_xlabel("")
