"""The two places where a task graph runs: dask's threads, or a ``distributed`` cluster."""

import sys
import threading
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import dask.config
from dask.base import get_scheduler
from dask.local import get_async, get_sync
from dask.system import CPU_COUNT

from dblock.runtime.cluster.scheduler import WORKER_MEMORY_SHARE, Cluster, Tasks, Tick
from dblock.runtime.memory import BASELINE, LATE_IMPORTS, machine_memory
from dblock.runtime.stops import stop_when


class Threads:
    """Dask's local scheduler, on a pool that is drained before the scratch space goes."""

    workers = 1

    def __init__(self, threads: int) -> None:
        self.threads = self._running = threads
        self._stopped = threading.Event()
        self._pool = ThreadPoolExecutor(threads, "dblock", stop_when, (self._stopped,))

    def default_budget(self) -> int:
        return machine_memory() // 2

    def throttle(self, threads: int) -> None:
        self._running = threads

    def regroup(self) -> bool:
        return False

    def bundles(self, blocks: int) -> int:
        """Into how many tasks to deal one worker's blocks."""
        return blocks

    def compute(self, tasks: Tasks, keys: Sequence[Hashable], tick: Tick) -> list[Any]:
        """The values of ``keys``. ``tick`` is called as each is finished."""
        wanted = set(keys)
        callbacks = [(None, None, None, lambda key, *_: tick() if key in wanted else None, None)]
        if len(keys) == 1:  # A small graph is one block: a thread would only add latency.
            return list(get_sync(tasks, list(keys), callbacks=callbacks))
        # If the pool itself is the limit, tasks can wait in it, and no thread idles between two.
        at_once = 2 * self.threads if self._running == self.threads else self._running
        return list(get_async(self._pool.submit, at_once, tasks, list(keys), callbacks=callbacks))

    persist = compute

    def close(self) -> None:
        self._stopped.set()
        self._pool.shutdown(cancel_futures=True)


class WithinTask(Threads):
    """A fit that is itself a task keeps to one thread. Waiting for others could wait for ever."""

    def __init__(self, worker: Any) -> None:
        super().__init__(1)
        self._worker = worker

    def default_budget(self) -> int:
        """The worker's threads share its libraries, and divide the rest."""
        limit, shared = self._worker.memory_manager.memory_limit, BASELINE + LATE_IMPORTS
        whole = int(WORKER_MEMORY_SHARE * limit) if limit else super().default_budget()
        return min(whole, shared + (whole - shared) // self._worker.state.nthreads)


def active_scheduler() -> Threads | Cluster:
    """Whatever dask itself would use now."""
    if "distributed" in sys.modules:
        with suppress(ValueError):  # This is no task.
            return WithinTask(sys.modules["distributed"].get_worker())
        client = getattr(get_scheduler(), "__self__", None)
        if isinstance(client, sys.modules["distributed"].Client):
            return Cluster(client)
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return Threads(1)
    return Threads(dask.config.get("num_workers", None) or CPU_COUNT)
