"""Signals that end the command. A batch system's time limit cleans up as Ctrl-C does."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """Within a block, a signal raises `SystemExit`, with the code that a shell would report."""
    for number in ENDINGS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(number, _leave)
    try:
        yield
    finally:
        # What remains is the removal of temporary stores.
        for number in ENDINGS:
            signal.signal(number, signal.SIG_IGN)
        if hasattr(signal, "alarm"):
            signal.alarm(0)


def _leave(number: int, _frame: FrameType | None) -> None:
    # Python drops an exception that is raised within a finalizer, so this comes again in a second.
    if hasattr(signal, "alarm"):
        signal.signal(signal.SIGALRM, lambda _, frame: _leave(number, frame))
        signal.alarm(1)
    if not _leaving(sys.exception()):  # A second signal must not cut the cleaning short.
        sys.exit(128 + number)


def _leaving(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, SystemExit) or _leaving(error.__context__))
