"""The two places where a task graph runs: dask's threads, or a ``distributed`` cluster."""

import sys
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.config
from dask.base import get_scheduler
from dask.local import get_async, get_sync
from dask.system import CPU_COUNT

from dblock.runtime.cluster.scheduler import Cluster, Tasks, Tick
from dblock.runtime.memory import machine_memory


class Threads:
    """Dask's local scheduler, on a pool that is drained before the scratch space goes."""

    workers = 1

    def __init__(self, threads: int) -> None:
        self.threads = self._running = threads
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="dblock")

    def default_budget(self) -> int:
        return machine_memory() // 2

    def throttle(self, threads: int) -> None:
        self._running = threads

    def bundles(self, blocks: int) -> int:
        """Into how many tasks to deal the blocks of a tall array."""
        return blocks

    def compute(self, tasks: Tasks, keys: Sequence[Hashable], tick: Tick) -> list[Any]:
        """The values of ``keys``. ``tick`` is called as each is finished."""
        wanted = set(keys)
        callbacks = [(None, None, None, lambda key, *_: tick() if key in wanted else None, None)]
        if len(keys) == 1:  # A small graph is one block: a thread would only add latency.
            return list(get_sync(tasks, list(keys), callbacks=callbacks))
        submit, threads = self._pool.submit, self._running
        return list(get_async(submit, threads, tasks, list(keys), callbacks=callbacks))

    persist = compute

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def active_scheduler() -> Threads | Cluster:
    """Whatever dask itself would use now."""
    if "distributed" in sys.modules:
        client = getattr(get_scheduler(), "__self__", None)
        if isinstance(client, sys.modules["distributed"].Client):
            return Cluster(client)
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return Threads(1)
    return Threads(dask.config.get("num_workers", None) or CPU_COUNT)
