"""Progress: a live bar in terminals and notebooks, and plain lines on standard error in logs."""

import sys
import time
from html import escape
from typing import Any

from dblock.runtime.notebooks import in_notebook
from dblock.runtime.settings import setting

QUIET_SECONDS = 0.7  # a job that ends sooner shows nothing
LOG_SECONDS = 5.0  # between the lines of one phase in a log


class Progress:
    """The phase of a job, its passes so far, and the time that the phase has left."""

    def __init__(self) -> None:
        self._view = _Cell() if in_notebook() else _Bar() if sys.stderr.isatty() else _Log()
        live = not isinstance(self._view, _Log)
        self._enabled = live if setting("progress") is None else setting("progress")
        self._due = time.monotonic() + QUIET_SECONDS
        self.passes, self._part = 0, 0.0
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

    def count_share(self, share: float) -> None:
        """Count work that is some share of a pass, such as a sweep over a coarse graph."""
        whole, self._part = divmod(self._part + share + 1e-9, 1)
        for _ in range(int(whole)):
            self.count_pass()

    def refresh(self) -> None:
        now = time.monotonic()
        if not self._enabled or now < self._due:
            return
        facts = [
            f"pass {self.passes}" if self.passes else "",
            self._detail,
            f"about {_duration(self._ends - now)} left" if self._ends and self._ends > now else "",
        ]
        self._view.draw(self._name, self._share, ", ".join(filter(None, facts)))
        self._due = now + self._view.seconds

    def close(self) -> None:
        self._view.close()


class _Log:
    """A plain line now and then."""

    def __init__(self) -> None:
        self.seconds = LOG_SECONDS

    def draw(self, phase: str, share: float, status: str) -> None:
        print(f"{phase}: {status}" if status else phase, file=sys.stderr, flush=True)

    def close(self) -> None:
        """The lines stay."""


class _Bar:
    """A terminal's live bar."""

    seconds = 0.1
    _bar: Any = None

    def draw(self, phase: str, share: float, status: str) -> None:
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
        self._bar.update(task, description=phase, completed=share, status=status)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


class _Cell:
    """One output of a notebook's cell, updated in place. rich would need ipywidgets for that."""

    seconds = 0.25
    _output: Any = None

    def draw(self, phase: str, share: float, status: str) -> None:
        bar = f'<progress value="{share:.3f}"></progress>' if share else "<progress></progress>"
        self._show(f"{phase} {status}", f"{bar} <b>{escape(phase)}</b> {escape(status)}")

    def close(self) -> None:
        if self._output is not None:
            self._show("", "")

    def _show(self, text: str, html: str) -> None:
        from IPython.display import DisplayHandle

        forms = {"text/plain": text, "text/html": html}
        if self._output is None:
            self._output = DisplayHandle()  # first, so that even an interrupted bar is cleared
            self._output.display(forms, raw=True)
        else:
            self._output.update(forms, raw=True)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
