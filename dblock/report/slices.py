"""Slices through the clusters of a brain whose nodes are voxels."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dblock.graph.voxel_grid import VoxelGrid, voxel_indices
from dblock.report import style
from dblock.report.reading import as_result, detail
from dblock.results.colours import distinct_colours

VIEWS = (("z", 2, "L", "R"), ("y", 1, "L", "R"), ("x", 0, "P", "A"))  # axial, coronal, sagittal


def plot_slices(result: Any, ax: Axes | None = None, *, count: int = 5) -> Axes:
    """``count`` axial, coronal and sagittal slices through clusters of voxels, a row for each.

    The left of the brain is on the left. Slices follow the grid's axes that are nearest to those.
    """
    from nibabel import orientations

    result = as_result(result)
    grid = VoxelGrid.of_facts(detail(result, "grid", "a tractogram or a 4-D image"))
    assert grid is not None
    volume = np.full(grid.shape, -1, np.int32)
    volume[*voxel_indices(result.node_columns).T] = result.labels
    turn = orientations.io_orientation(grid.affine)
    affine = grid.affine @ orientations.inv_ornt_aff(turn, grid.shape)
    volume = orientations.apply_orientation(volume, turn)
    filled = [np.flatnonzero((volume >= 0).any(axis=(axis - 1, axis - 2))) for axis in range(3)]
    box = [slice(places[0], places[-1] + 1) for places in filled]
    volume, starts = volume[*box], np.array([places[0] for places in filled])
    sizes = np.linalg.norm(affine[:3, :3], axis=0) * volume.shape
    colours = np.vstack([distinct_colours(result.n_clusters) / 255, np.ones(3)])  # -1 is white.
    ax, top, step = style.axes(ax), 0.0, 1.06 * sizes[:2].max()
    for name, axis, left, right in VIEWS:
        width, height = np.delete(sizes, axis)
        for column, share in enumerate(np.linspace(0, 1, count + 2)[1:-1]):
            place, middle = np.array(volume.shape) // 2, (column + 0.5) * step
            place[axis] = share * volume.shape[axis]
            extent = middle - width / 2, middle + width / 2, top - height, top
            plane = colours[volume.take(place[axis], axis).T]
            ax.imshow(plane, origin="lower", extent=extent, interpolation="nearest")
            millimetres = (affine @ [*(starts + place), 1])[axis]
            ax.text(middle, top - height, f"{name} = {millimetres:.0f}", ha="center", va="top")
        for x, side in (0, left), (count * step, right):
            ax.text(x, top - height / 2, side, color=style.GREY, ha="center", va="center")
        top -= height + 0.12 * step
    ax.set(xlim=(-0.03 * step, (count + 0.03) * step), ylim=(top, 0), aspect="equal")
    ax.set_axis_off()
    return ax
