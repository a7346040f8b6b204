"""How a job stops: an interrupt is never lost, and long tasks end early.

Nothing can interrupt a thread, and a job waits for its tasks before it removes its scratch space.
So a task that can run for seconds calls `check_stop` between its steps. Reading a slab
does so, as does each step of a block's recipe.
"""

import sys
import threading
from _thread import interrupt_main
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

AGAIN_SECONDS = 0.01

_thread = threading.local()


@contextmanager
def repeating_lost_interrupts() -> Iterator[None]:
    """Python drops an interrupt that comes within a finalizer. Raise it again a moment later."""

    def on_dropped(dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(AGAIN_SECONDS, interrupt_main).start()
        else:
            usual(dropped)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual, sys.unraisablehook = sys.unraisablehook, on_dropped
    try:
        yield
    finally:
        sys.unraisablehook = usual


def stop_when(stopped: threading.Event) -> None:
    """Let an event end the tasks of this thread."""
    _thread.stopped = stopped


def check_stop() -> None:
    """End the task that this thread runs, if nobody wants its result any more."""
    if (stopped := getattr(_thread, "stopped", None)) and stopped.is_set():
        raise CancelledError
    running: Any = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    if hasattr(running, "execution_state"):
        task = running.execution_state["worker"].state.tasks.get(running.key)
        if task is not None and task.state == "cancelled":
            # After a worker is lost, a cancelled task may be wanted again, so it must not fail.
            raise sys.modules["distributed"].Reschedule
