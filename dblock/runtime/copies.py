"""What a worker remembers of scratch space, to spare itself reading it again.

Anything here can be read again, so it may be forgotten at any time. It is when a job ends.
"""

import threading
from collections import OrderedDict
from typing import Any

lock = threading.Lock()

vectors: OrderedDict[str, Any] = OrderedDict()
"""The parts of `Broadcast` arrays that have been read, the most recently used last."""

just_written: dict[str, Any] = {}
"""Blocks by the URL at which a task saved them, until the task that wants them back has run."""


def forget() -> None:
    with lock:
        vectors.clear()
        just_written.clear()
