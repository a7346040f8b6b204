"""dblock beside its peers, from a SciPy matrix to labels: time, peak memory and quality.

Every contender gets a fresh process and all the cores. The quick ones run in turn for several
rounds, and their speeds are medians of the ratios within a round.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from functools import partial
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
REAL_GRAPHS = "com_dblp", "flywire_left", "human_fmri", "web_cnr2000", "walmart_all", "twitter_egos"
ON_REAL_GRAPHS = "dblock", "dblock, told K", "dblock, one thread", "NetworKit PLM", "igraph Leiden"
HEADER = "", "time", "over dblock's", "peak", "clusters", "ARI", "cut quality"


def cut_quality(matrix: sparse.csr_array, labels: np.ndarray) -> float:
    """The share of a cluster's edges that stay within it, averaged: one less the normalized cut."""
    z = sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
    blocks = z.T @ matrix @ z
    return float(np.mean(blocks.diagonal() / blocks.sum(axis=1)))


def contend(name: str, folder: Path, k: int = K, **environment: str) -> Run:
    own = Path(sys.prefix, "peers", name, "bin", "python")
    inputs = folder / "graph.npz", folder / "warm-up.npz", k, folder / f"{name}.npy"
    python = str(own) if own.exists() else sys.executable
    command = "-m", "benchmarks.contenders", name, *inputs
    return run_python(*command, python=python, environment=environment)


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


def one_round(folder: Path) -> list[tuple[float, np.ndarray]]:
    """The time and the labels of each of `ON_REAL_GRAPHS`."""

    def run(name: str, k: int = 0, **environment: str) -> tuple[float, np.ndarray]:
        time = contend(name, folder, k, **environment).facts["seconds"]
        return time, np.unique(np.load(folder / f"{name}.npy"), return_inverse=True)[1]

    plm, ours = run("networkit"), partial(run, "dblock_auto")
    k = np.count_nonzero(np.bincount(plm[1]) >= len(plm[1]) / 1000)
    return [ours(), ours(k), ours(DASK_NUM_WORKERS="1"), plm, run("igraph")]


def on_real_graphs(rounds: int, folder: Path) -> str:
    """Times are medians, and modularities are on the graph's own weights."""
    rows, speeds = [], []
    for graph in REAL_GRAPHS:
        matrix = undirected(DATA / graph)[0]
        sparse.save_npz(folder / "graph.npz", matrix, compressed=False)
        runs = [one_round(folder) for _ in range(rounds)]
        times = np.median([[time for time, _ in run] for run in runs], axis=0)
        cells = (
            f"{time:.2f} s, {modularity(matrix, labels):.3f}, {labels.max() + 1}"
            for time, (_, labels) in zip(times, runs[0], strict=True)
        )
        rows.append([f"`{graph}`", *cells])
        speeds.append(times / times[0])
    rows.append(["time over dblock's, geometric mean", *(f"{x:.2f}" for x in gmean(speeds))])
    return table(["Real graphs: time, modularity, clusters", *ON_REAL_GRAPHS], rows)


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
            warm_up = simulated("spatial", 60_000, 3, 20).matrix()  # It has no gap, like these.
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
