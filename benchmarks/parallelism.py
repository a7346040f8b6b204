"""How many cores the default could use: ``python -m benchmarks.parallelism``.

It is the time of a fit on one thread, over that of its longest chain of tasks and client's work.
"""

import time
from typing import Any
from unittest.mock import patch

import dask
from dask.local import get_sync

import dblock
from benchmarks.measure import seconds, table
from benchmarks.peers import DEGREE, GRAPHS, NODES, K
from benchmarks.stores import simulated
from dblock.runtime.schedulers import Threads


def time_and_chain(matrix: Any) -> tuple[float, float, float]:
    """The seconds of a fit, of its tasks, and of their longest chain."""
    durations, chains = [], []

    def compute(_: Threads, tasks: Any, keys: Any, tick: Any) -> list[Any]:
        began, ends = {}, {}

        def before(key: Any, *_: Any) -> None:
            began[key] = time.perf_counter()

        def after(key: Any, *_: Any) -> None:
            durations.append(time.perf_counter() - began[key])
            ends[key] = durations[-1] + max(map(ends.get, tasks[key].dependencies), default=0)

        values = get_sync(tasks, list(keys), callbacks=[(None, None, before, after, None)])
        chains.append(max(ends.values()))
        return list(values)

    with patch.multiple(Threads, compute=compute, persist=compute), dask.config.set(num_workers=1):
        whole = seconds(lambda: dblock.AutoSpectral().fit(matrix))
    return whole, sum(durations), sum(chains)


if __name__ == "__main__":
    rows = []
    for model, name in GRAPHS.items():
        matrix = simulated(model, NODES, K, DEGREE).matrix()
        whole, tasks, chain = min(time_and_chain(matrix) for _ in range(3))
        client = whole - tasks
        times = (f"{part:.2f} s" for part in (tasks, chain, client))
        rows.append([name, *times, f"{whole / (chain + client):.1f}"])
    print(table(["20 million entries", "tasks", "their longest chain", "client", "cores"], rows))
