"""Clusters against a node column."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from dblock.errors import InputError
from dblock.report import style
from dblock.report.naming import LONGEST_VALUE, NamedClusters, named
from dblock.report.reading import as_result, side_of
from dblock.results.annotations import Tally
from dblock.runtime.html_repr import shortened

MOST_ROWS, MOST_COLUMNS = 40, 40
MOST_NARROW = 16  # rows and columns, up to which the cells have room for figures
LEAST_WRITTEN_SHARE = 0.1


def plot_annotations(
    result: Any, ax: Axes | None = None, *, column: str | None = None, side: str = "row"
) -> Axes:
    """For the largest clusters, the share of each value of a categorical node column.

    ``column`` is by default the one that says most of the clusters.
    """
    result = as_result(result)
    side_of(result, side)
    clusters = named(result, side)
    tally = next(
        (candidate for candidate in clusters.tallies if column in (None, candidate.name)), None
    )
    if tally is None:
        known = ", ".join(candidate.name for candidate in clusters.tallies)
        raise InputError(
            f"This result has no categorical node column{f' {column}' if column else ''}. "
            + (f"It has {known}." if known else "Read the graph with --nodes FILE, and fit again.")
        )
    rows, values, shares = shown_shares(clusters, tally)
    ax = style.axes(ax)
    image = ax.imshow(shares, style.DENSITY, PowerNorm(0.7, 0, 1), aspect="auto")
    small = max(shares.shape) > MOST_NARROW
    text: dict[str, Any] = style.VERBATIM | {"size": "small" if small else "medium"}
    names = [shortened(value, LONGEST_VALUE) for value in tally.named(values).to_pylist()]
    slanted: dict[str, Any] = (
        {"rotation": 90} if small else {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    )
    ax.set_xticks(range(len(values)), names, **text, **slanted)
    ax.set_yticks(
        range(len(rows)), [clusters.title(cluster, LONGEST_VALUE) for cluster in rows], **text
    )
    ax.tick_params(length=0)
    ax.spines[:].set(visible=True, color=style.FAINT)
    for row, place in np.argwhere((shares >= LEAST_WRITTEN_SHARE) & (not small)):
        ink = "white" if shares[row, place] > 0.45 else style.INK
        cell: dict[str, Any] = {"ha": "center", "va": "center", "size": "x-small", "color": ink}
        ax.text(place, row, f"{100 * shares[row, place]:.0f}", **cell)
    style.colour_bar(ax, image, "Share of the cluster", format=lambda share, _: f"{share:.0%}")
    return ax


def shown_shares(
    clusters: NamedClusters, tally: Tally
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some clusters, some values in an order that follows them, and the shares between."""
    rows = np.flatnonzero(clusters.covered(tally))[:MOST_ROWS]
    shares = tally.counts[rows].toarray() / tally.known[rows, None]
    # Each cluster's commonest value is shown, and then those with the greatest shares.
    ranks = shares.max(axis=0) + np.isin(np.arange(shares.shape[1]), tally.commonest[rows])
    values = np.argsort(-ranks, kind="stable")[: min(MOST_COLUMNS, np.count_nonzero(ranks))]
    values = values[np.argsort(shares[:, values].argmax(axis=0), kind="stable")]
    return rows, values, shares[:, values]
