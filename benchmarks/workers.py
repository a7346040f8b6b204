"""One single-thread worker beside two, on 100 million entries."""

import tempfile

import dask.config
import numpy as np

import dblock
from benchmarks.measure import seconds, table
from benchmarks.stores import simulated
from tests.clusters import SeparateCluster

NODES, K, DEGREE, ROUNDS = 500_000, 50, 200, 3


def measure(workers: int) -> tuple[float, np.ndarray]:
    """The median seconds of a fit, and the labels."""
    model, store = dblock.RegularizedSpectral(K), simulated("dcsbm", NODES, K, DEGREE).store
    with (
        tempfile.TemporaryDirectory() as folder,
        SeparateCluster(folder, workers, OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1") as cluster,
        dask.config.set(scheduler=cluster.client),
    ):
        dblock.RegularizedSpectral(3).fit(simulated("dcsbm", 200_000, 3, 20).store)  # to warm up
        times = [seconds(lambda: model.fit(store)) for _ in range(ROUNDS)]
    return float(np.median(times)), model.labels_


def on_threads(threads: int) -> float:
    """The same fit with no cluster, which shows how far the machine itself lets it speed up."""
    model, store = dblock.RegularizedSpectral(K), simulated("dcsbm", NODES, K, DEGREE).store
    with dask.config.set(num_workers=threads):
        return float(np.median([seconds(lambda: model.fit(store)) for _ in range(ROUNDS)]))


if __name__ == "__main__":
    runs = {workers: measure(workers) for workers in (1, 2)}
    assert (runs[1][1] == runs[2][1]).all()
    rows = [
        [workers, f"{time:.1f} s", f"{runs[1][0] / time:.2f}"]
        for workers, (time, _) in runs.items()
    ]
    one, two = on_threads(1), on_threads(2)
    rows.append(["2 threads over 1, no cluster", f"{two:.1f} s", f"{one / two:.2f}"])
    print(table(["workers", "fit", "speed-up"], rows))
