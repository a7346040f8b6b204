"""Signals that wait for a safe moment.

Python raises an interrupt wherever the main thread happens to be. Within ``distributed`` that can
leave a lock held, so that the client hangs, and within a finalizer the interrupt is dropped.
"""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class HeldSignals:
    """Within a block, a signal's handler runs at the next `check`, or at a second signal."""

    def __init__(self) -> None:
        self._handlers: dict[int, Callable[..., Any]] = {}
        self._waiting: int | None = None

    def __enter__(self) -> "HeldSignals":
        if threading.current_thread() is threading.main_thread():
            for number in SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    self._handlers[number] = handler
                    signal.signal(number, self._hold)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        self.check()

    def check(self) -> None:
        number, self._waiting = self._waiting, None
        if number is not None:
            self._handlers[number](number, None)

    def _hold(self, number: int, _frame: FrameType | None) -> None:
        again, self._waiting = self._waiting is not None, number
        if again:
            self.check()
