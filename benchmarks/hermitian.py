"""HermitianMLE on a million nodes whose two clusters show only in the direction of edges.

python -m benchmarks.hermitian [NODES]

The peer is Hermitian clustering in memory: ARPACK's top eigenvector of i(A − Aᵀ), then k-means.
It is told that direction is all that matters, which dblock has to learn.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.measure import run_dblock, run_python, table
from benchmarks.stores import Simulated, simulated

DEGREE, ETA, MEMORY = 20, 0.1, "2GB"
SETTINGS = [(), ("--start", "net-flow"), ("--start", "net-flow", "--solver", "spectral")]


def ours(made: Simulated, labels: Path, options: tuple[str, ...]) -> tuple[float, list[object]]:
    common = "--method", "hermitian", "--memory", MEMORY, "-o", labels, "--json"
    run = run_dblock("cluster", made.store, *common, *options)
    name = " ".join(("dblock", *options))
    return run.seconds, [name, f"{made.ari(labels):.3f}", run.facts["passes"], run.gigabytes]


def peer(store: str, labels: str) -> None:
    import numpy as np
    import pandas as pd
    import zarr
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import eigsh
    from sklearn.cluster import KMeans

    stored = zarr.open_group(f"{store}/adjacency", mode="r")
    a = csr_array(tuple(stored[name][:] for name in ("data", "indices", "indptr")))
    a.resize(stored.attrs["shape"])
    vector = eigsh(1j * (a - a.T), 1, which="LA", tol=1e-2)[1]
    found = KMeans(2, random_state=0).fit_predict(np.hstack([vector.real, vector.imag]))
    pd.Series(found, name="cluster").to_csv(labels, index_label="node")


def main(nodes: int = 1_000_000) -> None:
    made = simulated("dsbm", nodes, 2, DEGREE, "--eta", ETA)
    with tempfile.TemporaryDirectory() as folder:
        labels = Path(folder, "labels.csv")
        base = run_python("-m", "benchmarks.hermitian", "peer", made.store, labels)
        rows = [(base.seconds, ["ARPACK, k-means", f"{made.ari(labels):.3f}", "", base.gigabytes])]
        rows += [ours(made, labels, options) for options in SETTINGS]
    timed = ([*row, f"{took:.0f} s", f"{took / base.seconds:.1f}"] for took, row in rows)
    print(table(["run", "ARI", "passes", "peak", "time", "over the peer's"], timed))


if __name__ == "__main__":
    if sys.argv[1:2] == ["peer"]:
        peer(*sys.argv[2:])
    else:
        main(*map(int, sys.argv[1:]))
