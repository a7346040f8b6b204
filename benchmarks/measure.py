"""Time and peak memory of a whole process, and the tables that benchmarks print."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil


@dataclass(frozen=True)
class Run:
    seconds: float
    peak: int
    """The most resident memory that the process and its children held together, in bytes."""
    output: str

    @property
    def facts(self) -> dict[str, Any]:
        """The JSON object on the last line of standard output."""
        return json.loads(self.output.splitlines()[-1])

    @property
    def gigabytes(self) -> str:
        return f"{self.peak / 1e9:.2f} GB"


def run_python(
    *arguments: object,
    python: str = sys.executable,
    environment: dict[str, str] | None = None,
    quiet: bool = False,
) -> Run:
    """Run Python in a process of its own, watching its memory.

    If it is ``quiet``, its messages go only into the error of a failure.
    """
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as messages:
        began = time.perf_counter()
        process = subprocess.Popen(
            [python, *map(str, arguments)],
            stdout=output,
            stderr=messages if quiet else None,
            env=os.environ | (environment or {}),
        )
        peak, watched = 0, psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                # A child that has yet to start its own program shows its parent's memory again.
                children, own = watched.children(recursive=True), watched.cmdline()
                family = [watched, *(child for child in children if child.cmdline() != own)]
                together = sum(member.memory_info().rss for member in family)
                peak = max(peak, together, high_water_mark(process.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.05)
        seconds = time.perf_counter() - began
        if process.returncode:
            messages.seek(0)
            raise subprocess.CalledProcessError(
                process.returncode, process.args, None, messages.read()
            )
        output.seek(0)
        return Run(seconds, peak, output.read())


def run_dblock(*arguments: object, **options: Any) -> Run:
    return run_python("-m", "dblock", *arguments, **options)


def seconds(function: Callable[[], object]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def high_water_mark(pid: int) -> int:
    """The true peak of a running process, which Linux records and sampling can miss."""
    if not os.path.exists(status := f"/proc/{pid}/status"):
        return 0
    with open(status) as lines:
        return max((int(line.split()[1]) * 1024 for line in lines if "VmHWM" in line), default=0)
