"""The two places where a task graph runs: dask's threads, or a ``distributed`` cluster."""

import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.config
from dask.base import get_scheduler
from dask.local import get_async, get_sync
from dask.system import CPU_COUNT

from dblock.runtime import preflight
from dblock.runtime.memory import machine_memory

Tasks = Mapping[Hashable, Any]
Tick = Callable[[], None]

# By default a worker starts to spill its data to disk at this share of its limit.
WORKER_MEMORY_SHARE = 0.7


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

    def compute(self, tasks: Tasks, keys: Sequence[Hashable], tick: Tick) -> list[Any]:
        """The values of ``keys``. ``tick`` is called as each is finished."""
        wanted = set(keys)
        callbacks = [(None, None, None, lambda key, *_: key in wanted and tick(), None)]
        if len(keys) == 1:  # A small graph is one block: a thread would only add latency.
            return list(get_sync(tasks, list(keys), callbacks=callbacks))
        submit, threads = self._pool.submit, self._running
        return list(get_async(submit, threads, tasks, list(keys), callbacks=callbacks))

    persist = compute

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class Cluster:
    """The user's ``distributed.Client``."""

    def __init__(self, client: Any) -> None:
        self.client = client
        preflight.await_workers(client)
        preflight.check_release(client)
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        self.workers = max(len(workers), 1)
        self.threads = max((worker["nthreads"] for worker in workers), default=1)
        self._limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]

    def default_budget(self) -> int:
        if self._limits:
            return int(WORKER_MEMORY_SHARE * min(self._limits))
        return machine_memory() // 2

    def throttle(self, threads: int) -> None:
        """A worker's threads are its owner's choice."""

    def compute(self, tasks: Tasks, keys: Sequence[Hashable], tick: Tick) -> list[Any]:
        return self.client.gather(self.persist(tasks, keys, tick))

    def persist(self, tasks: Tasks, keys: Sequence[Hashable], tick: Tick) -> list[Any]:
        """Futures for ``keys``, finished, whose values stay on the workers."""
        from dask.highlevelgraph import HighLevelGraph
        from distributed import as_completed

        # A bare dict would be hashed, which takes longer than sending it.
        graph = HighLevelGraph({"tasks": dict(tasks)}, {"tasks": set()})
        futures = self.client.get(graph, list(keys), sync=False)
        try:
            for future in as_completed(futures, loop=self.client.loop):
                if future.status != "finished":
                    future.result()
                tick()
        except BaseException:
            self.client.cancel(futures)
            raise
        return futures

    def close(self) -> None:
        """The client is the user's, and stays open."""


def active_scheduler() -> Threads | Cluster:
    """Whatever dask itself would use now."""
    if "distributed" in sys.modules:
        client = getattr(get_scheduler(), "__self__", None)
        if isinstance(client, sys.modules["distributed"].Client):
            return Cluster(client)
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return Threads(1)
    return Threads(dask.config.get("num_workers", None) or CPU_COUNT)
