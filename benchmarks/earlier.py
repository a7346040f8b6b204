"""Large graphs beside an earlier commit: ``python -m benchmarks.earlier CHECKOUT [CASE ...]``.

CHECKOUT is a folder from ``git worktree add``. The voxel graph needs MRtrix3 the first time.
"""

import sys
import tempfile
from pathlib import Path

import dblock
from benchmarks.measure import Run, run_dblock, table
from benchmarks.stores import FOLDER, simulated
from benchmarks.tractograms import REFERENCE, tracks


def voxel_graph() -> Path:
    """A real brain at 1 mm, with all its pairs stored, as earlier commits need them."""
    if not (store := FOLDER / "voxels.zarr").exists():
        dblock.import_graph(tracks(), store, reference=REFERENCE, voxel_size=1, min_weight=0)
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
