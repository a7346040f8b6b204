"""Task graphs on a ``distributed`` cluster."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from dask.task_spec import Task

from dblock.runtime.cluster.faults import await_tasks
from dblock.runtime.cluster.interrupts import HeldSignals
from dblock.runtime.cluster.plugins import PLACED, installed
from dblock.runtime.cluster.preflight import Preflight
from dblock.runtime.cluster.turns import in_turn
from dblock.runtime.memory import machine_memory
from dblock.runtime.notebooks import shield_workers

Tasks = Mapping[Any, Any]
Tick = Callable[[], None]

# By default a worker starts to spill its data to disk at this share of its limit.
WORKER_MEMORY_SHARE = 0.7
MOST_BUNDLED = 8  # blocks in a task, which should stay short enough to cancel


class Cluster:
    """The user's ``distributed.Client``."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.preflight = Preflight(client)
        shield_workers(client)
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        self._met = self._counted = client.nthreads()
        self._limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
        self._running = self.threads
        with ExitStack() as leaving:
            self._signals = leaving.enter_context(HeldSignals())
            leaving.enter_context(installed(client))
            self._leaving = leaving.pop_all()

    @property
    def workers(self) -> int:
        """Their number changes only at `regroup`, and so never while a pass is being planned."""
        return max(len(self._counted), 1)

    @property
    def threads(self) -> int:
        """The most that any of those workers has."""
        return max(self._counted.values(), default=1)

    def regroup(self) -> bool:
        """Count the workers that the last tasks met, and say whether any had come or gone."""
        before, self._counted = self._counted, self._met
        return before != self._counted

    def default_budget(self) -> int:
        if self._limits:
            return int(WORKER_MEMORY_SHARE * min(self._limits))
        return machine_memory() // 2

    def throttle(self, threads: int) -> None:
        self._running = threads

    def bundles(self, blocks: int) -> int:
        """A task costs a cluster milliseconds, so each takes several blocks: as many a thread."""
        return self._running * math.ceil(blocks / self._running / MOST_BUNDLED)

    def compute(self, tasks: Tasks, keys: Sequence[Hashable], tick: Tick) -> list[Any]:
        return self.client.gather(self.persist(tasks, keys, tick))

    def persist(self, tasks: Tasks, keys: Sequence[Hashable], tick: Tick) -> list[Any]:
        """Futures for ``keys``, finished, whose values stay on the workers."""
        from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

        # Always, since a worker with more threads may join before these tasks have run.
        tasks = {key: _throttled(task, self._running) for key, task in tasks.items()}
        # A bare dict would be hashed, which takes longer than sending it.
        layer = MaterializedLayer(dict(tasks), annotations=self._placement())
        graph = HighLevelGraph({"tasks": layer}, {"tasks": set()})
        futures = self.client.get(graph, list(keys), sync=False)
        await_tasks(self.preflight, self._signals, futures, tick)
        return futures

    def _placement(self) -> dict[str, Any]:
        """Ask that each task run on the worker that its key names. A lost one is replaced."""
        self._met = self.client.nthreads()
        hints = {
            "workers": partial(_home, sorted(self._met)),
            "allow_other_workers": True,
            PLACED: True,
        }
        return hints if len(self._met) > 1 else {}

    def close(self) -> None:
        """The client is the user's, and stays open."""
        self._leaving.close()


def _throttled(task: Any, threads: int) -> Any:
    if type(task) is not Task:
        return task
    return Task(task.key, partial(in_turn, threads, task.func), *task.args, **task.kwargs)


def _home(addresses: list[str], key: Hashable) -> list[str] | None:
    """A key that is a tuple has a worker's number after its name."""
    return [addresses[key[1] % len(addresses)]] if isinstance(key, tuple) else None
