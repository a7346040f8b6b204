"""A job: one call of the user's, with its scheduler, budget, scratch space and progress."""

import itertools
import logging
import sys
import threading
import uuid
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from dask.task_spec import Task

from dblock.runtime import heap
from dblock.runtime.blas import one_blas_thread
from dblock.runtime.broadcast import Broadcaster, Vector
from dblock.runtime.cache import Cache
from dblock.runtime.mapped import mapped_bytes
from dblock.runtime.memory import Plan, Workload, plan
from dblock.runtime.notes import Note, Topic
from dblock.runtime.progress import Progress
from dblock.runtime.schedulers import Cluster, Tasks, active_scheduler
from dblock.runtime.scratch import Scratch, clear_after_kills, scratch_bytes, scratch_is_memory
from dblock.runtime.settings import memory_setting
from dblock.runtime.stops import repeating_lost_interrupts
from dblock.storage.arrays import ZarrArray

T = TypeVar("T")

INLINE_BYTES = 2**14  # an array up to this size may travel in the task graph
SHARED_CHUNK_BYTES = 2**20

logger = logging.getLogger("dblock")
_current: ContextVar["Job | None"] = ContextVar("job", default=None)


class Job:
    """Runs task graphs for the code below a public function. Get it from `current_job`."""

    def __init__(self, cleanup: ExitStack) -> None:
        self.on_exit = cleanup.enter_context(ExitStack()).callback
        """Call a function when the job ends, once its last task has."""
        self.on_exit(clear_after_kills)
        self.scheduler = active_scheduler()
        cleanup.callback(self.scheduler.close)
        self.progress = Progress()
        cleanup.callback(self.progress.close)
        self.plan = Plan(self.scheduler.threads)
        self.notes: list[Note] = []
        self.converged = True
        self.residual = 0.0
        self.said: set[str] = set()
        self.cache = Cache()
        cleanup.callback(self.cache.clear)
        self._shared: dict[int, ZarrArray] = {}
        self._planned, self._is_thrifty = Workload(nodes=0, task=0), False
        if self.on_cluster:
            self.require_visible(f"{self.scratch.url}/probe", "scratch space", write=True)

    @property
    def on_cluster(self) -> bool:
        return isinstance(self.scheduler, Cluster)

    @cached_property
    def budget(self) -> int:
        return memory_setting() or self.scheduler.default_budget()

    @cached_property
    def scratch(self) -> Scratch:
        scratch = Scratch()
        self.on_exit(scratch.close)
        return scratch

    def reserve(self, work: Workload) -> None:
        """Plan for a step, or refuse it. The plan for the job's largest tall arrays stands."""
        work = replace(work, held=max(work.held, self._planned.held))
        stored = scratch_bytes() + mapped_bytes() if scratch_is_memory() else None
        threads, workers = self.scheduler.threads, self.scheduler.workers
        fitted = plan(work, self.budget, threads, workers, stored, "dask_ml" in sys.modules)
        self._mind_the_heap()
        if work.tall * work.live < self._planned.tall * self._planned.live:
            return
        if fitted.spills:
            self.scratch.check_room(work.tall * work.live)
        if fitted.panel != self.plan.panel or fitted.slab_cache < self.cache.nbytes:
            self.cache.clear()
        self.plan, self._planned = fitted, work
        self.scheduler.throttle(fitted.threads)

    def hold(self, nbytes: int) -> None:
        """Leave room for ``nbytes`` in the present plan and in every later one, or refuse."""
        if nbytes > self._planned.held:
            self.reserve(replace(self._planned, held=nbytes))

    def regroup(self) -> None:
        """Between passes, share the slabs out anew if a worker has joined or left."""
        if self.scheduler.regroup():
            self.cache.clear()

    def require_visible(self, file: str, what: str, *, write: bool = False) -> None:
        """Refuse to go on unless every worker sees a file, which may stand for its folder."""
        if isinstance(self.scheduler, Cluster):
            self.scheduler.preflight.require_visible(file, what, write=write)

    def record_solve(self, residual: float, converged: bool) -> None:
        """A job has converged if all its solves have, and its residual is that of the last."""
        self.residual, self.converged = float(residual), self.converged and bool(converged)

    def map(
        self, function: Callable[..., T], *arguments: Iterable[Any], phase: str | None = None
    ) -> list[T]:
        """Like the built-in `map`, a task a call. A ``phase`` gets a progress bar of its own."""
        name = task_name(function)
        calls = enumerate(zip(*arguments, strict=False))
        tasks = {f"{name}-{i}": Task(f"{name}-{i}", function, *call) for i, call in calls}
        return self.compute(tasks, list(tasks), phase)

    def compute(self, tasks: Tasks, keys: Sequence[Hashable], phase: str | None = None) -> list:
        """Run a task graph, and bring the values of ``keys`` here."""
        self._mind_the_heap()
        return self.scheduler.compute(tasks, keys, self._ticker(phase, len(keys))) if keys else []

    def persist(self, tasks: Tasks, keys: Sequence[Hashable]) -> list:
        """Run a task graph. What comes back stands for each key's value in later tasks."""
        self._mind_the_heap()
        return self.scheduler.persist(tasks, keys, self.progress.refresh) if keys else []

    def share(self, array: Any) -> Any:
        """An array from which each task reads its own rows, and which no worker keeps."""
        if not self._must_travel(array):
            return array
        if id(array) not in self._shared:
            rows = SHARED_CHUNK_BYTES * len(array) // array.nbytes
            stored = ZarrArray.save(self.scratch.new("shared"), array, rows, compressed=False)
            self._shared[id(array)] = stored
            forget = weakref.finalize(array, self._shared.pop, id(array))  # Its id is then free.
            self.on_exit(forget.detach)
        return self._shared[id(array)]

    def broadcast(self, array: np.ndarray) -> Vector:
        """An array in which tasks look up any rows, such as the labels. Workers keep a copy."""
        if not self._must_travel(array):
            return array
        return self._broadcaster.send(array, self.scheduler.workers)

    @cached_property
    def _broadcaster(self) -> Broadcaster:
        return Broadcaster(self.scratch)

    def _mind_the_heap(self) -> None:
        if heap.keep_within(self.budget) and not self._is_thrifty:
            self._is_thrifty = True
            self.on_exit(heap.relax)

    def _must_travel(self, array: Any) -> bool:
        return self.on_cluster and isinstance(array, np.ndarray) and array.nbytes > INLINE_BYTES

    def _ticker(self, phase: str | None, total: int) -> Callable[[], None]:
        if phase is None:
            return self.progress.refresh
        self.progress.phase(phase)
        done = itertools.count(1)
        return lambda: self.progress.advance(next(done) / total)


@contextmanager
def job() -> Iterator[Job]:
    """Start a job, or join the one under way. As ``@job()`` it wraps a public function."""
    if (running := _current.get()) is not None:
        yield running
        return
    with ExitStack() as cleanup:
        cleanup.enter_context(repeating_lost_interrupts())
        cleanup.enter_context(one_blas_thread())
        started = Job(cleanup)
        cleanup.callback(_current.reset, _current.set(started))
        yield started


def current_job() -> Job:
    running = _current.get()
    if running is None:
        raise RuntimeError("No job is under way: wrap the call in dblock.runtime.job.job().")
    return running


def note(text: str, topic: Topic | None = None) -> None:
    """Tell the user of a choice that was made for them. Fitted models keep these."""
    logger.info(text)
    if (running := _current.get()) is not None:
        running.notes.append(Note(text))
        running.notes[-1].topic = topic


@contextmanager
def unnoted() -> Iterator[list[Note]]:
    """Within a job, a block whose notes are not told. At its end they are in the list."""
    notes, thread = current_job().notes, threading.get_ident()
    before, untold = len(notes), list[Note]()

    def from_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(from_another_thread)
    try:
        yield untold
    finally:
        logger.removeFilter(from_another_thread)
        untold += notes[before:]
        del notes[before:]


def task_name(function: Any) -> str:
    """A fresh name for a group of tasks, which the dashboard shows as the function's."""
    function = getattr(function, "func", function)
    name = function if isinstance(function, str) else getattr(function, "__name__", "task")
    return f"{name.strip('_<>')}-{uuid.uuid4().hex}"
