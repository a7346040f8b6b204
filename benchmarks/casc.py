"""Covariates at the size of a brain: ``python -m benchmarks.casc [--nodes N] [CASE ...]``.

Each run is the whole command in a process of its own, with the tuning of h. The first simulates
the store, in the folder that DBLOCK_STORES names.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measure import run_dblock, table
from benchmarks.stores import Simulated, simulated

K = 100
CASES = {
    "graph": ("--method", "regularized"),
    "coordinates": ("--method", "casc", "--covariate-columns", "x,y,z"),
    "atlas": ("--method", "casc", "--covariate-columns", "atlas", "--categorical", "atlas"),
}


def measure(name: str, brain: Simulated, memory: str) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        labels = Path(folder) / "labels.csv"
        options = *CASES[name], "--memory", memory, "--json", "-o", labels
        run = run_dblock("cluster", brain.store, "-k", K, *options)
        ari = brain.ari(labels)
    passes = f"{run.facts['passes']}" + ("" if run.facts["converged"] else ", not converged")
    return [name, run.gigabytes, passes, f"{run.seconds:.0f} s", f"{ari:.3f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"among {', '.join(CASES)}; by default all")
    parser.add_argument("--nodes", type=int, default=900_000)
    parser.add_argument("--degree", type=int, default=744)
    parser.add_argument("--memory", default="4GB")
    given = parser.parse_args()
    brain = simulated("spatial", given.nodes, K, given.degree)
    rows = [measure(name, brain, given.memory) for name in given.cases or CASES]
    print(table(("clustered by", "peak", "passes", "time", "ARI"), rows))
