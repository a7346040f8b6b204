"""The clusters on the surface of the brain."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from dblock.graph.grayordinates import LEFT, Grayordinates
from dblock.report import style
from dblock.report.reading import as_result, detail
from dblock.results.colours import distinct_colours

NO_CLUSTER = 0.85  # a grey
SHADE = 0.45  # how much darker a face is when it is seen from its edge


def plot_surface(result: Any, ax: Axes | None = None) -> Axes:
    """Each hemisphere from the side, above its view from the middle."""
    result = as_result(result)
    detail(result, "mesh_points", "a graph that was read with --surface")
    places = Grayordinates.of_details(result.details)
    assert places is not None
    assert places.points is not None
    assert places.triangles is not None
    labels = places.on_mesh(np.append(result.labels, -1)[places.rows_among(result.table["node"])])
    colours = np.vstack([distinct_colours(result.n_clusters) / 255, np.full(3, NO_CLUSTER)])
    ax, (width, height) = style.axes(ax), 1.1 * np.ptp(places.points[:, 1:], axis=0) + 1e-6
    for column, (name, span) in enumerate(places.surfaces.items()):
        faces = places.triangles[
            (places.triangles[:, 0] >= span.start) & (places.triangles[:, 0] < span.stop)
        ]
        points = places.points[span]
        corners = places.points[faces] - (points.min(axis=0) + points.max(axis=0)) / 2
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        facing = np.abs(normals[:, 0]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
        first, second, third = labels[faces].T
        shaded = (
            colours[np.where(second == third, second, first)] * (1 - SHADE * (1 - facing))[:, None]
        )
        for row, view in enumerate(["lateral", "medial"]):
            towards = (
                -1 if (name == LEFT) == (view == "lateral") else 1
            )  # The viewer is on this side.
            order = (towards * corners[:, :, 0].sum(axis=1)).argsort()
            flat = corners[order][:, :, 1:] * [towards, 1] + [column * width, -row * height]
            ax.add_collection(
                PolyCollection(
                    flat, facecolors=shaded[order], lw=0, antialiased=False, rasterized=True
                )
            )
            title = f"{name.removeprefix('CORTEX_').lower()}, {view}"
            ax.text(
                column * width,
                -(row + 0.5) * height,
                title,
                ha="center",
                va="center",
                color=style.GREY,
            )
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax
