"""Large graphs beside an earlier commit: ``python -m benchmarks.earlier CHECKOUT [CASE ...]``.

CHECKOUT is a folder from ``git worktree add``. The voxel graph needs MRtrix3 the first time.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

import dblock
from benchmarks.measure import Run, run_dblock, table
from benchmarks.real import DATA
from benchmarks.stores import FOLDER, simulated

TRACKING = "-algorithm FACT -select 120000 -step 1 -angle 45 -cutoff 0.1 -minlength 10 -nthreads 0"


def streamlines() -> list[np.ndarray]:
    import nibabel

    brain = (DATA / "brain" / "tractseg").absolute()
    tracking = ["tckgen", brain / "peaks.nii.gz", "tracks.tck", "-seed_image", "wm.nii.gz"]
    tracking += ["-mask", brain / "nodif_brain_mask.nii.gz", *TRACKING.split()]
    with tempfile.TemporaryDirectory() as folder:
        for command in ["mrcalc", brain / "FA.nii.gz", "0.15", "-gt", "wm.nii.gz"], tracking:
            seeded = os.environ | {"MRTRIX_RNG_SEED": "1"}
            subprocess.run([*command, "-quiet"], cwd=folder, env=seeded, check=True)
        return list(nibabel.streamlines.load(Path(folder, "tracks.tck")).streamlines)


def densely(line: np.ndarray) -> np.ndarray:
    """The voxels at each point, and halfway to the next."""
    steps, at = np.arange(len(line)), np.linspace(0, len(line) - 1, 2 * len(line) - 1)
    return np.column_stack([np.interp(at, steps, axis) for axis in line.T]).round().astype(np.int16)


def voxel_graph() -> Path:
    """A real brain at 1 mm. Two voxels are joined by each streamline that crosses both."""
    if not (store := FOLDER / "voxels.zarr").exists():
        lines = [densely(line) for line in streamlines()]
        places = np.concatenate(lines).astype(np.int64) @ [2**24, 2**12, 1]
        voxels = np.unique(places, return_inverse=True)[1]
        owners = np.repeat(np.arange(len(lines)), list(map(len, lines)))
        ends = voxels.astype(np.int32), owners.astype(np.int32)
        crossings = sparse.csr_array((np.ones(len(voxels), bool), ends)).astype(np.float32)
        pairs = crossings @ crossings.T
        pairs.sort_indices()
        pairs.setdiag(0)
        pairs.eliminate_zeros()
        dblock.import_graph(pairs, store)
    return store


def brain() -> Path:
    return simulated("dcsbm", 900_000, 100, 744).store


CASES = {
    "voxels": (voxel_graph, ()),
    "voxels-100": (voxel_graph, ("-k", 100)),
    "brain": (brain, ("-k", 100, "--method", "regularized")),
}


def clustered(checkout: Path, store: Path, options: tuple[object, ...]) -> Run:
    environment = {"PYTHONPATH": str(checkout.absolute()), "PYTHONSAFEPATH": "1"}
    with tempfile.TemporaryDirectory() as folder:
        common = "--memory", "4GB", "--json", "-o", Path(folder, "labels.csv")
        return run_dblock("cluster", store, *options, *common, environment=environment, quiet=True)


def main(earlier: str, *names: str) -> None:
    rows, checkouts = [], (Path(earlier), Path(__file__).parents[1])
    for name in names or CASES:
        make_store, options = CASES[name]
        for checkout in checkouts:  # Neither is timed on compiling.
            clustered(checkout, simulated("spatial", 200_000, 50, 100).store, options)
        before, now = (clustered(checkout, make_store(), options) for checkout in checkouts)
        cells = (
            f"{run.seconds:.0f} s, {run.facts['passes']}, {run.facts['modularity']:.3f}"
            for run in (before, now)
        )
        rows.append([name, *cells, f"{before.seconds / now.seconds:.1f}"])
    print(table(["time, passes, modularity", "earlier", "now", "times as fast"], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
