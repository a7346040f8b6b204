"""The bytes and tasks of fits on clusters: ``python -m benchmarks.traffic [model] [growth]``.

Bytes are counted by network and through scratch alike. They do not depend on the machine's speed,
so sixteen workers may share two cores.
"""

import math
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.config
import numpy as np

import dblock
from benchmarks.measure import table
from benchmarks.stores import simulated
from dblock.cli.methods import ESTIMATORS
from dblock.linalg.eigen.subspace import block_width
from dblock.linalg.operators import Precision
from dblock.runtime.job import job
from dblock.tall.array import Tall
from tests.clusters import SeparateCluster
from tests.traffic import counted

NODES, K, DEGREE = 512_000, 50, 120
WIDTH = block_width(K, NODES, np.dtype(np.float32))
SMALL, GROWTH_K, GROWTH_DEGREE, GROWTH_WORKERS = 30_000, 4, 40, 4
Count = Callable[[Callable[[], Any]], tuple[Any, Counter, Counter]]


@contextmanager
def cluster() -> Iterator[tuple[Callable[[int], None], Count]]:
    """A function that grows the cluster, and one that counts what a call moves on it."""

    def grow(workers: int) -> None:
        own.workers += [own.start_worker() for _ in range(workers - len(own.workers))]
        own.await_workers(workers)

    def count(call: Callable[[], Any]) -> tuple[Any, Counter, Counter]:
        with counted(own.client, scratch) as found:
            outcome = call()
        client = found.pop("client")
        return outcome, sum(found.values(), Counter()), client

    with (
        tempfile.TemporaryDirectory() as folder,
        SeparateCluster(folder, 1) as own,
        dask.config.set(scheduler=own.client),
        dblock.settings(scratch=(scratch := f"{folder}/scratch"), memory="4GB"),
    ):
        yield grow, count


def predicted(workers: int, slabs: int, boundary: float | None) -> tuple[float, int]:
    """docs/performance.md's model, for workers of one thread: a worker's copies, and all tasks.

    ``boundary`` is the share of the nodes that are named across a cut, if ids have locality.
    """
    bundles = workers * math.ceil(slabs / workers / 8)
    if boundary is not None:
        neighbours = min(2 * math.ceil(2 * boundary * workers), workers - 1)
        return boundary * (workers - 1) / workers, 2 * bundles + workers * (1 + neighbours)
    by_rows = (workers - 1) / 2
    grids = {c: (workers / c - 1) / 2 + c - 1 / c for c in range(2, math.isqrt(workers) + 1)}
    panels = min(grids, key=grids.__getitem__, default=1)
    if panels == 1 or grids[panels] > 0.9 * by_rows:
        return by_rows / workers, 2 * bundles + 2 * workers
    return grids[panels] / workers, 2 * bundles + 2 * workers + min(panels * slabs, 8 * workers)


def one_pass(store: Any, count: Count) -> tuple[float, int]:
    """The bytes that the workers receive in a pass, and its tasks."""
    with job():
        operator = dblock.linalg.as_operator(store)
        x = Tall.random(operator.row_cuts, WIDTH, 0).keep()
        operator.apply(x, Precision.BFLOAT16).keep()  # The first pass divides the work.
        _, workers, _ = count(lambda: operator.apply(x * 2, Precision.BFLOAT16).keep())
    return workers["network"] + workers["read"], workers["tasks"]


def model() -> str:
    stores = {name: simulated(name, NODES, K, DEGREE).store for name in ("spatial", "dcsbm")}
    fit = dblock.RegularizedSpectral(K).fit
    expected = {name: fit(store).labels_ for name, store in stores.items()}
    rows, boundary = [], None
    with cluster() as (grow, count):
        for workers in 2, 4, 8, 16:
            grow(workers)
            for name, store in stores.items():
                copy, slabs = (
                    4 * NODES * WIDTH * workers,
                    len(dblock.open_graph(store).row_cuts) - 1,
                )
                sent, tasks = one_pass(store, count)
                boundary = boundary or 2 * sent / copy  # The one constant, from two workers.
                copies, foreseen = predicted(
                    workers, slabs, boundary if name == "spatial" else None
                )
                fitted, moved, _ = count(partial(fit, store))
                assert (fitted.labels_ == expected[name]).all()
                received = (moved["network"] + moved["read"]) / copy / fitted.n_passes_
                written = moved["written"] / copy / fitted.n_passes_
                figures = (f"{own:.3f}" for own in (copies, sent / copy, received, written))
                rows.append([name, workers, *figures, foreseen, tasks])
                print(*rows[-1], file=sys.stderr)
    header = (
        "by the model",
        "in a pass",
        "a pass of a fit",
        "written",
        "tasks, by the model",
        "tasks",
    )
    return table(["graph", "workers", *header], sorted(rows, key=lambda row: row[0], reverse=True))


def growth() -> str:
    def fit(method: str, nodes: int) -> Any:
        directed = method in ("disim", "hermitian")
        made = simulated("dsbm" if directed else "dcsbm", nodes, GROWTH_K, GROWTH_DEGREE)
        inputs = {}
        if method == "casc":
            means = made.labels()[:, None] == np.arange(GROWTH_K)
            inputs["covariates"] = np.random.default_rng(0).normal(means, 1)
        return getattr(dblock, ESTIMATORS[method])(GROWTH_K).fit(made.store, **inputs)

    rows = []
    with cluster() as (grow, count):
        grow(GROWTH_WORKERS)
        for method in ESTIMATORS:
            runs = [count(partial(fit, method, nodes)) for nodes in (SMALL, 10 * SMALL)]
            moved = [(w + c).total() - w["tasks"] for _, w, c in runs]
            sizes = (
                f"{b / 1e6:,.0f} MB in {run[0].n_passes_}"
                for b, run in zip(moved, runs, strict=True)
            )
            rows.append([f"`{method}`", *sizes, f"{moved[1] / moved[0]:.1f}"])
            print(*rows[-1], file=sys.stderr)
    return table(["method", f"{SMALL:,} nodes, in passes", f"{10 * SMALL:,}", "ratio"], rows)


if __name__ == "__main__":
    for piece in sys.argv[1:] or ["model", "growth"]:
        print({"model": model, "growth": growth}[piece](), end="\n\n")
