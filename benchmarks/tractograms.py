"""A real brain, from its streamlines: ``python -m benchmarks.tractograms [CASE ...]``.

It needs MRtrix3, which tracks the streamlines the first time.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import dblock
from benchmarks.measure import Run, run_dblock, table
from benchmarks.real import DATA
from benchmarks.stores import FOLDER

BRAIN = (DATA / "brain" / "tractseg").absolute()
REFERENCE = BRAIN / "FA.nii.gz"
TRACKING = "-algorithm FACT -step 1 -angle 45 -cutoff 0.1 -minlength 10 -nthreads 0"
USUAL_COUNT = 120_000


def tracks(count: int = USUAL_COUNT, seed: int = 1) -> Path:
    if not (file := FOLDER / f"tracks-{count}-{seed}.tck").exists():
        tracking = ["tckgen", BRAIN / "peaks.nii.gz", "tracks.tck", "-seed_image", "wm.nii.gz"]
        tracking += ["-mask", BRAIN / "nodif_brain_mask.nii.gz", "-select", str(count)]
        seeded = os.environ | {"MRTRIX_RNG_SEED": str(seed)}
        FOLDER.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=FOLDER) as folder:
            white_matter = ["mrcalc", REFERENCE, "0.15", "-gt", "wm.nii.gz"]
            for command in white_matter, [*tracking, *TRACKING.split()]:
                subprocess.run([*command, "-quiet"], cwd=folder, env=seeded, check=True)
            Path(folder, "tracks.tck").rename(file)
    return file


def clustered(graph: Path, image: Path, *options: object) -> Run:
    return run_dblock("cluster", graph, "-o", image, "--json", *options, quiet=True)


def on_grid(millimetres: float) -> tuple[object, ...]:
    return "--reference", REFERENCE, "--voxel-size", millimetres


def megabytes(store: Path) -> str:
    return f"{sum(file.stat().st_size for file in store.rglob('*')) / 1e6:.0f} MB"


def beside_pairs(folder: Path) -> str:
    """``--min-weight`` acts on pairs, so with it the import expands them and stores those."""
    budget, pairs, image = ("--memory", "2GB"), folder / "pairs.zarr", folder / "labels.nii.gz"
    run_dblock("import", tracks(), folder / "tracks.zarr", *on_grid(1), quiet=True)
    importing = run_dblock(
        "import", tracks(), pairs, *on_grid(1), "--min-weight", 0, *budget, quiet=True
    )
    rows = [["store", megabytes(folder / "tracks.zarr"), megabytes(pairs), ""]]
    for name, k in ("not told K", ()), ("K=100", ("-k", 100)):
        ours, theirs = (
            clustered(tracks(), image, *on_grid(1), *k, *budget),
            clustered(pairs, image, *k, *budget),
        )
        times = ours.seconds, importing.seconds + theirs.seconds
        cells = (
            f"{time:.0f} s, {run.peak / 1e9:.2f} GB, {run.facts['modularity']:.3f}"
            for time, run in zip(times, (ours, theirs), strict=True)
        )
        rows.append([name, *cells, f"{times[1] / times[0]:.1f}"])
    return table(["time, peak, modularity", "streamlines", "all pairs", "times as fast"], rows)


def growth(folder: Path) -> str:
    rows = []
    for count in 200_000, 2_000_000:
        store, budget = folder / f"{count}.zarr", ("--memory", "4GB")
        importing = run_dblock("import", tracks(count), store, *on_grid(1), *budget, quiet=True)
        fit = clustered(store, folder / "labels.nii.gz", "-k", 100, *budget)
        entries = dblock.open_graph(store).adjacency.n_entries
        times = (f"{run.seconds:.0f} s" for run in (importing, fit))
        peak = f"{max(importing.peak, fit.peak) / 1e9:.2f} GB"
        rows.append(
            [f"{count:,}", f"{entries:.1e}", *times, peak, f"{fit.facts['modularity']:.3f}"]
        )
    return table(
        ["streamlines", "entries if expanded", "import", "fit", "peak", "modularity"], rows
    )


def repeatability(folder: Path) -> str:
    images = [folder / f"{seed}.nii.gz" for seed in (1, 2)]
    for seed, image in enumerate(images, 1):
        clustered(tracks(1_000_000, seed), image, "--reference", REFERENCE, "-k", 100)
    return f"ARI between two trackings: {dblock.compare(*images).ari[0, 1]:.3f}"


CASES = {"beside-pairs": beside_pairs, "growth": growth, "repeatability": repeatability}

if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as name:
            print(CASES[case](Path(name)), end="\n\n", flush=True)
