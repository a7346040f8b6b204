"""Sparse subspace clustering: the OMP step beside scikit-learn's, and whole fits at scale.

    python -m benchmarks.pabm omp
    python -m benchmarks.pabm workers
    python -m benchmarks.pabm scale [--nodes 200000 1000000] [--folder DIR]

scikit-learn is given its Gram matrix and its products ready made, and solves some of the targets.
dblock's time has all of the step in it.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from scipy.optimize import linear_sum_assignment
from sklearn.linear_model import orthogonal_mp_gram

import dblock
from benchmarks.measure import run_dblock, seconds, table
from dblock.methods.pabm import self_representation as scalable
from dblock.methods.pabm.omp import regress_on_each_other, regress_on_sample
from dblock.runtime.job import job
from dblock.tall.array import Tall, unit_rows

K = 4
PEER_TARGETS = 40


def on_columns(graph: dblock.Graph) -> Callable[[], np.ndarray]:
    scales = np.maximum(graph.out_degrees, 1).astype(np.float32) ** -0.5

    @job()
    def step() -> np.ndarray:
        return regress_on_each_other(graph.adjacency, graph.row_cuts, scales, K).to_numpy()

    return step


def on_embedding(nodes: int) -> Callable[[], np.ndarray]:
    """The step's cost does not depend on the rows' values, so these are random."""
    cuts, sample = (*range(0, nodes, 25_000), nodes), np.arange(scalable.SAMPLE_ROWS)

    @job()
    def step() -> np.ndarray:
        rows = unit_rows(Tall.random(cuts, K * K, seed=0)).keep()
        return regress_on_sample(rows, sample, scalable.LEAST_ATOMS, scalable.RIDGE).to_numpy()

    return step


def best_of(runs: int, step: Callable[[], object]) -> float:
    return min(seconds(step) for _ in range(runs))


def peer_seconds(gram: np.ndarray, products: np.ndarray, n_atoms: int) -> float:
    """A target's time."""
    solve = partial(orthogonal_mp_gram, np.asfortranarray(gram), products, n_nonzero_coefs=n_atoms)
    return best_of(3, solve) / products.shape[1]


def omp() -> None:
    cases = []
    for nodes in (840, 2000, 4000):
        graph = dblock.simulate.pabm(nodes, K, omega=0.9).graph
        columns = dblock.linalg.as_operator(graph) @ np.eye(nodes)
        columns /= np.maximum(np.linalg.norm(columns, axis=0), 1)
        atoms, targets = columns[:, PEER_TARGETS:], columns[:, :PEER_TARGETS]
        peer = atoms.T @ atoms, atoms.T @ targets, K
        cases.append((f"columns, n={nodes:,}", on_columns(graph), nodes, peer))
    rows = np.random.default_rng(0).normal(size=(scalable.SAMPLE_ROWS + PEER_TARGETS, K * K))
    rows = (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)
    atoms, targets = rows[PEER_TARGETS:], rows[:PEER_TARGETS]
    gram = atoms @ atoms.T + scalable.RIDGE * np.eye(len(atoms), dtype=np.float32)
    peer = gram, atoms @ targets.T, scalable.LEAST_ATOMS
    cases.append(("embedding, n=25,000", on_embedding(25_000), 25_000, peer))

    lines = []
    with dask.config.set(scheduler="synchronous"), job():  # A job has one BLAS thread.
        for name, step, nodes, peer in cases:
            ours, theirs = 1e6 * best_of(3, step) / nodes, 1e6 * peer_seconds(*peer)
            lines.append([name, f"{ours:.0f} µs", f"{theirs:.0f} µs", f"{theirs / ours:.1f}"])
    print(table(["a target, one thread", "dblock", "orthogonal_mp_gram", "ratio"], lines))


def workers() -> None:
    graph = dblock.simulate.pabm(4096, K, omega=0.9).graph
    steps = {"columns, n=4,096": on_columns(graph), "embedding, n=200,000": on_embedding(200_000)}
    times, weights = {}, {}
    for count in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=count, **options) as cluster, Client(cluster):
            for name, step in steps.items():
                weights[name, count] = step()  # The workers load their kernels.
                times[name, count] = best_of(2, step)
    lines = [
        [
            name,
            *(f"{times[name, count]:.2f} s" for count in (1, 2)),
            f"{times[name, 1] / times[name, 2]:.2f}",
            np.array_equal(weights[name, 1], weights[name, 2]),
        ]
        for name in steps
    ]
    print(table(["OMP step", "one worker", "two workers", "ratio", "same W"], lines))


def planted(nodes: int, folder: Path) -> tuple[Path, np.ndarray]:
    """A store and its labels, unless an earlier run left them."""
    store, truth = folder / f"pabm-{nodes}.zarr", folder / f"pabm-{nodes}.npy"
    if not truth.exists():
        np.save(truth, dblock.simulate.pabm(nodes, K, 100, omega=0.8, store=store).labels)
    return store, np.load(truth)


def misplaced(truth: np.ndarray, labels: np.ndarray) -> float:
    counts = pd.crosstab(truth[labels >= 0], labels[labels >= 0]).to_numpy()
    return 1 - counts[linear_sum_assignment(counts, maximize=True)].sum() / len(truth)


def scale(sizes: list[int], folder: Path) -> None:
    lines, output = [], folder / "labels.parquet"
    for nodes in sizes:
        store, truth = planted(nodes, folder)
        methods = ["pabm --no-refine", "pabm", "regularized"] if nodes == min(sizes) else ["pabm"]
        for method in methods:
            options = f"-k {K} --method {method} --memory 4GB --json --quiet".split()
            run = run_dblock("cluster", store, "-o", output, *options)
            wrong = misplaced(truth, pd.read_parquet(output)["cluster"].to_numpy())
            figures = f"{wrong:.4f}", f"{run.seconds:.1f} s", run.gigabytes, run.facts["passes"]
            lines.append([f"{nodes:,}", method, *figures])
    print(table(["nodes", "method", "misplaced", "time", "peak memory", "passes"], lines))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["omp", "workers", "scale"])
    parser.add_argument("--nodes", type=int, nargs="+", default=[200_000, 1_000_000])
    parser.add_argument("--folder", type=Path, help="where graphs stay between runs")
    arguments = parser.parse_args()
    if arguments.part != "scale":
        {"omp": omp, "workers": workers}[arguments.part]()
        return
    with tempfile.TemporaryDirectory() as temporary:
        scale(arguments.nodes, arguments.folder or Path(temporary))


if __name__ == "__main__":
    main()
