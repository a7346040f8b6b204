"""The paper's Figure 5: the ARI of each scan with every other, for each method."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from brain.manifest import Scan
from brain.partitions import FITS

LONGEST_NAME = 32
MOST_NAMES = 60


def draw_heat_map(between: dict[str, np.ndarray], scans: list[Scan], title: str) -> Figure:
    side = float(np.clip(0.12 * len(scans), 3.4, 7))  # inches
    figure = Figure((len(between) * side + 2.2, side + 1.7), layout="compressed")
    figure.suptitle(title, fontweight="bold")
    # The diagonal is 1 by definition, and would take up the scale that the other pairs need.
    shown = np.where(np.eye(len(scans), dtype=bool), np.nan, list(between.values()))
    known = shown[np.isfinite(shown)]
    low, high = (known.min(), known.max()) if len(np.unique(known)) > 1 else (0, 1)
    colours = colormaps["viridis"].with_extremes(bad="0.9")
    panels = figure.subplots(1, len(between), sharey=True)
    for axes, fit, matrix in zip(panels, between, shown, strict=True):
        image = axes.imshow(matrix, cmap=colours, vmin=low, vmax=high, interpolation="nearest")
        axes.set_title(f"{fit}: {FITS[fit]}", fontsize="medium")
        _name_scans(axes, scans)
    figure.colorbar(image, ax=panels, label="ARI, on the voxels that two scans share")
    return figure


def _name_scans(axes: Axes, scans: list[Scan]) -> None:
    places = range(0, len(scans), -(-len(scans) // MOST_NAMES))
    names = [_shortened(scans[place].name) for place in places]
    style = {"fontsize": 8 if len(scans) < 25 else 6, "parse_math": False, "usetex": False}
    axes.set_xticks(places, names, rotation=90, **style)
    axes.set_yticks(places, names, **style)
    for place in range(1, len(scans)):
        if scans[place].subject != scans[place - 1].subject:
            axes.axhline(place - 0.5, color="white", linewidth=0.8)
            axes.axvline(place - 0.5, color="white", linewidth=0.8)


def _shortened(name: str) -> str:
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
