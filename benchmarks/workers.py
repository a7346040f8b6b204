"""One single-thread worker beside two, on 100 million entries, and the bytes that they exchange."""

import tempfile

import dask.config
import numpy as np
from distributed import Client

import dblock
from benchmarks.measure import seconds, table
from benchmarks.stores import simulated
from dblock.linalg.eigen.subspace import block_width
from tests.clusters import SeparateCluster

NODES, K, DEGREE, ROUNDS = 500_000, 50, 200, 3


def bytes_sent(client: Client) -> int:
    return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())


def measure(workers: int) -> tuple[float, float, np.ndarray]:
    """The median seconds of a fit, the bytes that workers send in a pass, and the labels."""
    model, store = dblock.RegularizedSpectral(K), simulated("dcsbm", NODES, K, DEGREE).store
    with (
        tempfile.TemporaryDirectory() as folder,
        SeparateCluster(folder, workers, OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1") as cluster,
        dask.config.set(scheduler=cluster.client),
    ):
        client = cluster.client
        dblock.RegularizedSpectral(3).fit(simulated("dcsbm", 200_000, 3, 20).store)  # to warm up
        before = bytes_sent(client)
        times = [seconds(lambda: model.fit(store)) for _ in range(ROUNDS)]
        sent = (bytes_sent(client) - before) / ROUNDS / model.n_passes_
    return float(np.median(times)), sent, model.labels_


def on_threads(threads: int) -> float:
    """The same fit with no cluster, which shows how far the machine itself lets it speed up."""
    model, store = dblock.RegularizedSpectral(K), simulated("dcsbm", NODES, K, DEGREE).store
    with dask.config.set(num_workers=threads):
        return float(np.median([seconds(lambda: model.fit(store)) for _ in range(ROUNDS)]))


if __name__ == "__main__":
    x_bytes = 4 * NODES * block_width(K, NODES, np.dtype(np.float32))
    runs = {workers: measure(workers) for workers in (1, 2)}
    assert (runs[1][2] == runs[2][2]).all()
    rows = [
        [workers, f"{time:.1f} s", f"{runs[1][0] / time:.2f}", f"{sent / workers / x_bytes:.2f}"]
        for workers, (time, sent, _) in runs.items()
    ]
    one, two = on_threads(1), on_threads(2)
    rows.append(["2 threads over 1, no cluster", f"{two:.1f} s", f"{one / two:.2f}", ""])
    print(table(["workers", "fit", "speed-up", "copies of X sent, a pass and worker"], rows))
