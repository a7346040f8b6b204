"""Where a long task ends early, once its job has been stopped.

Nothing can interrupt a thread, and a job waits for its tasks before it removes its scratch space.
So a task that can run for seconds calls `check_stop` between its steps. Reading a slab
does so, as does each step of a block's recipe.
"""

import sys
import threading
from concurrent.futures import CancelledError

_thread = threading.local()


def stop_when(stopped: threading.Event) -> None:
    """Let an event end the tasks of this thread."""
    _thread.stopped = stopped


def check_stop() -> None:
    """End the task that this thread runs, if nobody wants its result any more."""
    if (stopped := getattr(_thread, "stopped", None)) and stopped.is_set():
        raise CancelledError
    running = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    if hasattr(running, "execution_state"):
        task = running.execution_state["worker"].state.tasks.get(running.key)
        if task is not None and task.state == "cancelled":
            # After a worker is lost, a cancelled task may be wanted again, so it must not fail.
            raise sys.modules["distributed"].Reschedule
