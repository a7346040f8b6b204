"""The choice of K on a large graph: ``python -m benchmarks.spherical [--nodes N] [K ...]``.

Each run is the whole command in a process of its own, and is not told K. The first for each K
simulates the store, in the folder that DBLOCK_STORES names.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measure import run_dblock, table
from benchmarks.stores import Simulated, simulated

METHODS = ("spherical", "regularized")


def measure(method: str, planted: Simulated, memory: str) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        labels = Path(folder) / "labels.csv"
        options = "--method", method, "--memory", memory, "--json", "-o", labels
        run = run_dblock("cluster", planted.store, *options)
        ari = planted.ari(labels)
    facts = run.facts
    return [
        method,
        facts["k"],
        run.gigabytes,
        facts["passes"],
        f"{run.seconds:.0f} s",
        f"{ari:.3f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clusters", nargs="*", type=int, default=[5])
    parser.add_argument("--nodes", type=int, default=1_000_000)
    parser.add_argument("--degree", type=int, default=30)
    parser.add_argument("--memory", default="2GB")
    given = parser.parse_args()
    rows = []
    for k in given.clusters:
        planted = simulated("dcsbm", given.nodes, k, given.degree)
        rows += [[k, *measure(method, planted, given.memory)] for method in METHODS]
    print(table(("K", "method", "K chosen", "peak", "passes", "time", "ARI"), rows))
