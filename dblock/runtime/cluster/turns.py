"""A worker may have more threads than the budget has room for tasks. The rest wait their turn.

It is not enough that few tasks run at once. The allocators keep tens of megabytes of freed memory
for each thread that has ever run one, so the tasks must run on the same few threads too.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from dblock.runtime.stops import check_stop

_turns: dict[int, threading.Semaphore] = {}
_idle: list[ThreadPoolExecutor] = []
"""Each has one thread. The one that worked last is at the end, and works next."""


def in_turn(threads: int, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
    """Call a function when fewer than ``threads`` others are running."""
    from distributed import get_worker
    from distributed.utils import set_thread_state, thread_state

    def call(task: dict[str, Any]) -> Any:
        with set_thread_state(**task):  # By this, `check_stop` knows which task it is in.
            return function(*arguments, **named)

    if get_worker().state.nthreads <= threads:
        return function(*arguments, **named)
    with _turns.setdefault(threads, threading.Semaphore(threads)):
        check_stop()
        try:
            runner = _idle.pop()
        except IndexError:
            runner = ThreadPoolExecutor(1, "dblock")
        try:
            return runner.submit(copy_context().run, call, vars(thread_state)).result()
        finally:
            _idle.append(runner)


def end_idle_threads() -> None:
    _idle.clear()  # An executor's thread ends with the last reference to it.
