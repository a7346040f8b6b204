"""The ``dblock`` command as a process that can be waited for, or killed."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self


@dataclass(frozen=True)
class Trials:
    moments: int
    seed: int
    methods: list[str] | None


class Command:
    """It starts at once, in the working folder and a process group of its own."""

    def __init__(self, *arguments: object, wrapper: Sequence[str] = ()) -> None:
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115 (closed by `finish`)
        self.began = time.perf_counter()
        self.process = subprocess.Popen(
            [*wrapper, sys.executable, "-m", "dblock", *map(str, arguments), "--scratch=scratch"],
            stdout=self._log,
            stderr=self._log,
            process_group=0,
        )

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def runs_for(self, seconds: float) -> bool:
        """Wait so long, and say whether it is still running."""
        try:
            self.process.wait(seconds)
        except subprocess.TimeoutExpired:
            return True
        return False

    def finish(self, *codes: int) -> Self:
        """Wait for it to exit with one of ``codes``; by default, with 0."""
        self.code = self.process.wait(600)
        self.seconds = time.perf_counter() - self.began
        with self._log as log:
            log.seek(0)
            self.said = log.read()
        assert self.code in (codes or [0]), f"{self.process.args}: {self.code}\n{self.said}"
        return self

    def refusal(self, code: int, words: str) -> str:
        """Its last line, which must be an error in these words."""
        last = self.finish(code).said.splitlines()[-1]
        assert words in last, self.said
        assert "Traceback" not in self.said, self.said
        return f"exit {code}, {last}"


def litter(folder: str = ".") -> list[Path]:
    """Drafts, locks and scratch space, none of which may outlast a job."""
    return [*Path(folder).glob(".*"), *Path("scratch").glob("*")]


def contents(path: str) -> dict[Path, bytes]:
    """The bytes of a file, or of every file in a store."""
    return {f: f.read_bytes() for f in [Path(path), *Path(path).rglob("*")] if f.is_file()}
