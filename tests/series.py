"""Small brain time series, on two flat hemispheres of three stripes each."""

import nibabel
import numpy as np
from nibabel import cifti2, gifti
from scipy.spatial import Delaunay

SIDE, FRAMES = 12, 60
VERTICES = SIDE * SIDE
PLANE = np.indices((SIDE, SIDE)).reshape(2, -1).T
TRIANGLES = Delaunay(PLANE).simplices.astype(np.int32)
POINTS = np.column_stack([np.zeros(VERTICES), PLANE]).astype(np.float32)
NETWORKS = np.tile(np.where(np.arange(VERTICES) < 5, -1, PLANE[:, 0] // 4), 2)
"""The first five vertices of each hemisphere are constant."""


def series(seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(3, FRAMES))[NETWORKS] + rng.normal(size=(len(NETWORKS), FRAMES))
    return (1000 + 10 * values * (NETWORKS >= 0)[:, None]).astype(np.float32)


def brain_models(kept=slice(None)):
    vertices = np.arange(VERTICES)[kept]
    left, right = (
        cifti2.BrainModelAxis.from_surface(vertices, VERTICES, side)
        for side in ("CortexLeft", "CortexRight")
    )
    return left + right


def write(folder, kind, values, stem="rest"):
    """The pattern or the path of the files."""
    if kind == "dtseries.nii":
        axes = cifti2.SeriesAxis(0, 1, values.shape[1]), brain_models()
        nibabel.save(nibabel.Cifti2Image(values.T, axes), file := folder / f"{stem}.{kind}")
        return file
    for side, half in zip(["lh", "rh"], np.split(values, 2), strict=True):
        if kind == "func.gii":
            image = gifti.GiftiImage(darrays=[gifti.GiftiDataArray(f.copy()) for f in half.T])
        else:
            maker = nibabel.MGHImage if kind == "mgz" else nibabel.Nifti1Image
            image = maker(half[:, None, None], np.eye(4))
        nibabel.save(image, folder / f"{stem}.{side}.{kind}")
    return folder / f"{stem}.*.{kind}"


def write_meshes(folder):
    for side in "lh", "rh":
        arrays = (
            gifti.GiftiDataArray(POINTS, "pointset"),
            gifti.GiftiDataArray(TRIANGLES, "triangle"),
        )
        nibabel.save(gifti.GiftiImage(darrays=arrays), folder / f"pial.{side}.gii")
    return folder / "pial.*.gii"


def nearest_graph(distances, count):
    """From all distances, with infinity for a pair that cannot be joined."""
    distances = np.nan_to_num(distances, nan=np.inf, posinf=np.inf) + np.diag(
        np.full(len(distances), np.inf)
    )
    graph = np.zeros(distances.shape, bool)
    np.put_along_axis(graph, distances.argsort(axis=1, kind="stable")[:, :count], True, 1)
    graph &= np.isfinite(distances)
    return graph | graph.T
