"""Progress on standard error: a live bar in terminals and notebooks, plain lines in logs."""

import sys
import time
from typing import Any

from dblock.runtime.settings import setting

QUIET_SECONDS = 0.7  # a job that ends sooner shows nothing
LOG_SECONDS = 5.0  # between the lines of one phase in a log


class Progress:
    """The phase of a job, its passes so far, and the time that the phase has left."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._enabled = self._live if setting("progress") is None else setting("progress")
        self._bar: Any = None
        self._due = time.monotonic() + QUIET_SECONDS
        self.passes = 0
        self.phase("Starting")

    def phase(self, name: str) -> None:
        self._name, self._began = name, time.monotonic()
        self._share, self._detail = 0.0, ""
        self._ends: float | None = None
        self.refresh()

    def advance(self, share: float, detail: str = "") -> None:
        """Say what share of the phase is done, by the best guess so far."""
        self._share, self._detail = min(max(share, 0.0), 1.0), detail
        if self._share:
            self._ends = self._began + (time.monotonic() - self._began) / self._share
        self.refresh()

    def count_pass(self) -> None:
        self.passes += 1
        self.refresh()

    def refresh(self) -> None:
        now = time.monotonic()
        if not self._enabled or now < self._due:
            return
        facts = [
            f"pass {self.passes}" if self.passes else "",
            self._detail,
            f"about {_duration(self._ends - now)} left" if self._ends and self._ends > now else "",
        ]
        status = ", ".join(filter(None, facts))
        if self._live:
            self._draw(status)
        else:
            print(f"{self._name}: {status}" if status else self._name, file=sys.stderr, flush=True)
        self._due = now + (0.1 if self._live else LOG_SECONDS)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    def _draw(self, status: str) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.SpinnerColumn(),
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(bar_width=20),
                progress.TextColumn("{task.fields[status]}", markup=False),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task("", total=1.0, status="")
            self._bar.start()
        (task,) = self._bar.task_ids
        self._bar.update(task, description=self._name, completed=self._share, status=status)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
