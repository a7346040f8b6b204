"""What a fit costs beside its kernel: ``python -m benchmarks.overheads [NAME ...]``."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import dask.local
import numpy as np
from scipy import sparse

import dblock
from benchmarks.measure import run_dblock, run_python, seconds, table
from benchmarks.stores import simulated
from dblock.linalg.operators import Precision
from dblock.runtime.job import job
from dblock.tall.array import Tall

ROUNDS = 5
PANDAS_SCRIPT = """
import sys
import pandas as pd
from scipy import sparse
from sklearn.cluster import SpectralClustering

edges = pd.read_csv(sys.argv[1])
codes, ids = pd.factorize(pd.concat([edges.source, edges.target]))
pairs = codes.reshape(2, -1)
matrix = sparse.csr_matrix(([1.0] * len(edges), (pairs[0], pairs[1])), shape=(len(ids),) * 2)
labels = SpectralClustering(4, affinity="precomputed").fit_predict(matrix + matrix.T)
pd.DataFrame({"node": ids, "cluster": labels}).to_csv(sys.argv[2], index=False)
"""


def ratio(first: Any, second: Any, rounds: int = ROUNDS) -> str:
    """The median ratio of two functions' times, taken in turn after one round to warm up."""
    times = np.array([[seconds(first), seconds(second)] for _ in range(rounds + 1)])[1:]
    ours, theirs = np.median(times, axis=0)
    return f"{np.median(times[:, 0] / times[:, 1]):.2f} ({ours:.2f} s over {theirs:.2f} s)"


def zarr_pass() -> list[tuple[str, str]]:
    graph, rows = simulated("dcsbm", 500_000, 50, 200), []
    for width, precision in (
        (112, Precision.SINGLE),
        (64, Precision.SINGLE),
        (64, Precision.BFLOAT16),
    ):
        with job():  # With no plan, no slab is cached.
            stored, held = map(dblock.linalg.as_operator, (graph.store, graph.matrix()))
            x = Tall.random(stored.row_cuts, width, 0).keep()
            passes = [lambda a=a, x=x, p=precision: a.apply(x, p).keep() for a in (stored, held)]
            kind = (
                f"{width} columns of {'bfloat16' if precision is Precision.BFLOAT16 else 'float32'}"
            )
            rows.append((f"a pass from Zarr over one from memory, {kind}", ratio(*passes)))
    return rows


def growth() -> list[tuple[str, str]]:
    model = dblock.RegularizedSpectral(50)
    fits = [partial(model.fit, simulated("dcsbm", n, 50, 100).matrix()) for n in (10**6, 10**5)]
    return [("a fit of 1,000,000 nodes over one of 100,000, at degree 100", ratio(*fits, 2))]


def small_file() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        edges, labels = Path(folder, "edges.csv"), Path(folder, "labels.csv")
        pairs = np.column_stack(sparse.triu(simulated("dcsbm", 1000, 4, 20).matrix()).coords)
        np.savetxt(edges, pairs, "%d", ",", header="source,target", comments="")
        ours = partial(run_dblock, "cluster", edges, "-k", 4, "-o", labels)
        theirs = partial(run_python, "-c", PANDAS_SCRIPT, edges, labels)
        return [("a 1,000-node CSV: the command over pandas and scikit-learn", ratio(ours, theirs))]


def scheduling() -> list[tuple[str, str]]:
    """The share of the threads' time, in a brain-scale fit, in which they run no task."""
    store, busy, execute = simulated("dcsbm", 900_000, 100, 744).store, [], dask.local.execute_task

    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        outcome = execute(*arguments)
        busy.append(time.perf_counter() - began)
        return outcome

    with mock.patch("dask.local.execute_task", timed), dblock.settings(memory="4GB"), job() as own:
        whole = seconds(partial(dblock.RegularizedSpectral(100).fit, store))
    idle = 1 - sum(busy) / own.plan.threads / whole
    return [("time outside tasks in a brain-scale fit", f"{idle:.1%} of {whole:.0f} s")]


MEASURES = {own.__name__: own for own in (zarr_pass, growth, small_file, scheduling)}

if __name__ == "__main__":
    names = sys.argv[1:] or MEASURES
    print(table(["", "ratio"], [row for name in names for row in MEASURES[name]()]))
