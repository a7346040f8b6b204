"""dblock beside its peers, from a SciPy matrix to labels: time, peak memory and quality.

Every contender gets a fresh process and all the cores. The quick ones run in turn for several
rounds, and their speeds are medians of the ratios within a round.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import gmean
from sklearn.metrics import adjusted_rand_score

from benchmarks.measure import Run, run_python, table
from benchmarks.real import DATA, modularity, undirected
from benchmarks.stores import simulated

NODES, K, DEGREE = 200_000, 50, 100
GRAPHS = {"dcsbm": "Planted blocks", "spatial": "Spatial, no gap"}
CONTENDERS = {
    "dblock_regularized": "dblock `RegularizedSpectral`",
    "dblock_auto": "dblock `AutoSpectral`",
    "arpack": "ARPACK and k-means",
    "primme": "PRIMME and k-means",
    "scikit_learn": "scikit-learn, LOBPCG",
    "scikit_network": "scikit-network and k-means",
    "graspologic": "graspologic and k-means",
    "igraph": "igraph Leiden",
    "networkit": "NetworKit PLM",
}
OURS, REPEATED = "dblock_regularized", ("dblock_regularized", "dblock_auto", "arpack")
REAL_GRAPHS = "com_dblp", "flywire_right", "cornell5", "human_fmri"
WITHOUT_K = "dblock_auto", "igraph", "networkit"
HEADER = "", "time", "over dblock's", "peak", "clusters", "ARI", "cut quality"


def cut_quality(matrix: sparse.csr_array, labels: np.ndarray) -> float:
    """The share of a cluster's edges that stay within it, averaged: one less the normalized cut."""
    z = sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
    blocks = z.T @ matrix @ z
    return float(np.mean(blocks.diagonal() / blocks.sum(axis=1)))


def contend(name: str, folder: Path, k: int = K) -> Run:
    own = Path(sys.prefix, "peers", name, "bin", "python")
    inputs = folder / "graph.npz", folder / "warm-up.npz", k, folder / f"{name}.npy"
    python = str(own) if own.exists() else sys.executable
    return run_python("-m", "benchmarks.contenders", name, *inputs, python=python)


def compare(model: str, names: list[str], rounds: int, folder: Path) -> str:
    graph = simulated(model, NODES, K, DEGREE)
    matrix, truth = graph.matrix(), pd.read_csv(graph.truth)["cluster"]
    sparse.save_npz(folder / "graph.npz", matrix, compressed=False)
    runs: dict[str, list[Run]] = {name: [] for name in names}
    for name in names + [name for name in names if name in REPEATED] * (rounds - 1):
        try:
            runs[name].append(contend(name, folder))
        except subprocess.CalledProcessError:
            print(f"{CONTENDERS[name]} did not run, and is left out.", file=sys.stderr)
    times = {name: np.array([run.facts["seconds"] for run in runs[name]]) for name in names}
    rows = []
    for name in filter(runs.get, names):
        labels = np.unique(np.load(folder / f"{name}.npy"), return_inverse=True)[1]
        rows.append(
            [
                CONTENDERS[name],
                f"{np.median(times[name]):.1f} s",
                f"{np.median(times[name] / times[OURS]):.1f}",
                runs[name][0].gigabytes,
                labels.max() + 1,
                f"{adjusted_rand_score(truth, labels):.3f}",
                f"{cut_quality(matrix, labels):.4f}",
            ]
        )
    return table((GRAPHS[model], *HEADER[1:]), rows)


def on_real_graphs(rounds: int, folder: Path) -> str:
    """Without K. Times are medians, and modularities are on the graph's own weights."""
    rows, speeds = [], []
    for graph in REAL_GRAPHS:
        matrix = undirected(DATA / graph)[0]
        sparse.save_npz(folder / "graph.npz", matrix, compressed=False)
        runs = [
            [contend(name, folder, 0).facts["seconds"] for name in WITHOUT_K] for _ in range(rounds)
        ]
        times, row = np.median(runs, axis=0), [f"`{graph}`"]
        for name, time in zip(WITHOUT_K, times, strict=True):
            labels = np.unique(np.load(folder / f"{name}.npy"), return_inverse=True)[1]
            row.append(f"{time:.2f} s, {modularity(matrix, labels):.3f}, {labels.max() + 1}")
        rows.append(row)
        speeds.append(times / times[0])
    rows.append(["time over dblock's, geometric mean", *(f"{x:.1f}" for x in gmean(speeds))])
    return table(["Real graphs: time, modularity, clusters", *map(CONTENDERS.get, WITHOUT_K)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--write", type=Path, help="the page whose marked tables are replaced")
    options = parser.parse_args()
    names = list(dict.fromkeys([OURS, *options.only]))
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(Path(folder, "warm-up.npz"), simulated("dcsbm", 21_000, 3, 20).matrix())
        parts = [compare(model, names, options.rounds, Path(folder)) for model in GRAPHS]
        if DATA.exists():
            warm_up = simulated(
                "spatial", 21_000, 3, 20
            ).matrix()  # It has no gap, as these have none.
            sparse.save_npz(Path(folder, "warm-up.npz"), warm_up)
            parts.append(on_real_graphs(options.rounds, Path(folder)))
        else:
            print("The real graphs are left out: DBLOCK_DATA names their folder.", file=sys.stderr)
    tables = "\n\n".join(parts)
    print(tables)
    if options.write:
        marked = re.compile(r"(?<=<!-- peers -->\n).*?(?=\n<!-- /peers -->)", re.DOTALL)
        draft = options.write.with_suffix(".partial")
        draft.write_text(marked.sub(lambda _: tables, options.write.read_text()))
        draft.replace(options.write)


if __name__ == "__main__":
    main()
