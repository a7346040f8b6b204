"""A loop's state, and the folder in which it is saved after each step."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from dblock.errors import InputError, StoreError
from dblock.runtime.job import current_job, note
from dblock.storage import files, manifest
from dblock.storage.arrays import ZarrArray
from dblock.tall.array import Tall, write_blocks

FORMAT_VERSION = 2
KEPT_STEPS = 2  # the latest, and the one to fall back to if that is torn


@dataclass(frozen=True, kw_only=True)
class LoopState:
    """All that a step hands to the next: tall arrays, NumPy arrays, numbers, text or None.

    A subclass's fields are a stored format, which tests/formats lists. To change them, or the
    loop's step, raise its ``revision``. Checkpoints that hold the loop are then not resumed.
    """

    revision: ClassVar[int] = 1

    done: bool = False


@dataclass(frozen=True)
class LoopFolders:
    """The saved loops at one level of nesting, in a folder each."""

    url: str
    revisions_url: str
    """A folder with an empty file for each kind of loop that was saved, such as Sweeps-1."""
    check_owner: Callable[[], object]

    def loop(self, name: str) -> "SavedLoop":
        return SavedLoop(f"{self.url}/loop-{name}", self)

    def have_changed(self) -> bool:
        """Whether any of the saved loops is of another revision than today's."""
        current = {kind.__name__: str(kind.revision) for kind in LoopState.__subclasses__()}
        saved = (name.rpartition("-") for name in files.names_in(self.revisions_url))
        return any(current.get(kind, revision) != revision for kind, _, revision in saved)


@dataclass
class SavedLoop:
    url: str
    folders: LoopFolders
    steps: int = 0

    def resume(self, start: Any) -> Any:
        """The latest whole state, or ``start`` if there is none."""
        for steps in sorted(self._saved_steps(), reverse=True):
            try:
                state = _load(f"{self.url}/step-{steps}", start)
            except StoreError:
                note(f"The checkpoint of step {steps} is torn: going back to the one before.")
                continue
            self.steps = steps
            return state
        return start

    def inner_loops(self) -> LoopFolders:
        """Loops within the coming step are saved too, until that step is."""
        return replace(self.folders, url=f"{self.url}/within-{self.steps + 1}")

    def save(self, state: Any) -> None:
        """Save the state after one more step."""
        self.folders.check_owner()  # An object store has no locks to keep a second job out.
        if not self.steps:
            kind = type(state)
            files.write_bytes(f"{self.folders.revisions_url}/{kind.__name__}-{kind.revision}")
        self.steps += 1
        _save(f"{self.url}/step-{self.steps}", state)
        files.remove(f"{self.url}/within-{self.steps}")
        for steps in self._saved_steps():
            if steps <= self.steps - KEPT_STEPS:
                files.remove(f"{self.url}/step-{steps}")

    def _saved_steps(self) -> list[int]:
        matches = (re.fullmatch(r"step-(\d+)", name) for name in files.names_in(self.url))
        return [int(match[1]) for match in matches if match]


def _save(url: str, state: Any) -> None:
    files.remove(url)
    saved: dict[str, dict[str, Any]] = {}
    for field in fields(state):
        value, place = getattr(state, field.name), f"{url}/{field.name}"
        if isinstance(value, Tall):
            write_blocks(value, place, compressed=True)
            saved[field.name] = {"blocks": len(value.blocks)}
        elif isinstance(value, np.ndarray | np.generic):
            ZarrArray.save(place, np.ravel(value), 2**20)
            saved[field.name] = {"shape": np.shape(value)}
        else:
            saved[field.name] = {"value": json.loads(json.dumps(value))}  # or a TypeError
    job = current_job()
    facts = {"fields": saved, "converged": job.converged, "residual": job.residual}
    manifest.write(url, "checkpoint", FORMAT_VERSION, facts)


def _load(url: str, start: Any) -> Any:
    facts = manifest.read(url, "checkpoint", FORMAT_VERSION)
    if set(facts["fields"]) != {field.name for field in fields(start)}:
        raise InputError(
            f"The checkpoint {files.redact(url)} is of another release of dblock. Finish the job "
            "with that release, or give it another folder."
        )
    values = {name: _load_field(f"{url}/{name}", saved) for name, saved in facts["fields"].items()}
    current_job().converged, current_job().residual = facts["converged"], facts["residual"]
    return replace(start, **values)


def _load_field(url: str, saved: dict[str, Any]) -> Any:
    if "blocks" in saved:
        blocks = [ZarrArray.open(f"{url}/{number}") for number in range(saved["blocks"])]
        return Tall.of_stored(blocks).spill()  # This checkpoint is removed two steps from now.
    if "shape" in saved:
        return ZarrArray.open(url)[:].reshape(saved["shape"])[()]
    return tuple(saved["value"]) if isinstance(saved["value"], list) else saved["value"]
