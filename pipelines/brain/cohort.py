"""A simulated cohort with two scans a subject, and the atlas that they share."""

from pathlib import Path

import nibabel
import numpy as np

import dblock
from brain.manifest import Scan
from brain.outputs import whole_file

DEGREE = 40
VOXEL_MILLIMETRES = 2.0


def simulate_cohort(folder: Path, subjects: int, voxels: int, k: int, seed: int) -> list[Scan]:
    folder = folder / f"{voxels}-voxels-{k}-regions-seed-{seed}"
    folder.mkdir(parents=True, exist_ok=True)
    atlas, scans = folder / "atlas.nii.gz", []
    for subject in range(1, subjects + 1):
        for visit in (1, 2):
            name = f"sim-{subject:02}_scan-{visit}"
            anatomy, edges = (_seed(seed, subject, part) for part in (0, visit))
            graph = _sampled(folder / f"{name}.zarr", voxels, k, anatomy, edges)
            scans.append(Scan(name, graph.url, f"sim-{subject:02}", atlas=str(atlas)))
    _write_atlas(graph, atlas)
    return scans


def _seed(*parts: int) -> int:
    return int(np.random.SeedSequence(parts).generate_state(1)[0])


def _sampled(store: Path, voxels: int, k: int, anatomy: int, edges: int) -> dblock.Graph:
    try:
        return dblock.open_graph(store)  # Only a whole store opens.
    except dblock.errors.StoreError:
        seeds = {"subject": anatomy, "random_state": edges}
        return dblock.simulate.spatial(
            voxels, k, DEGREE, store=store, overwrite=True, **seeds
        ).graph


def _write_atlas(graph: dblock.Graph, file: Path) -> None:
    x, y, z, codes = (graph.nodes[name].to_numpy() for name in ("x", "y", "z", "atlas"))
    volume = np.zeros((x.max() + 1, y.max() + 1, z.max() + 1), np.int16)
    volume[x, y, z] = codes
    affine = np.diag([*[VOXEL_MILLIMETRES] * 3, 1])
    affine[:3, 3] = -VOXEL_MILLIMETRES * (np.array(volume.shape) // 2)
    with whole_file(file) as draft:
        nibabel.save(nibabel.Nifti1Image(volume, affine), draft)
