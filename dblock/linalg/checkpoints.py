"""Checkpoints: the state of each loop of a fit, saved after every step.

A fit is deterministic, so a resumed one runs the same code, meets the same loops in the same
order, and finds each one's state waiting under the same name. A finished loop returns at once.
"""

import dataclasses
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from dblock.errors import InputError, StoreError
from dblock.graph.graph import Graph
from dblock.linalg.fingerprints import fingerprint
from dblock.linalg.tall import Tall
from dblock.runtime import files, publishing, seal
from dblock.runtime.arrays import ZarrArray
from dblock.runtime.job import current_job, note

FORMAT_VERSION = 1
KEPT_STEPS = 2  # the latest, and the one to fall back to if that is torn

_active: ContextVar["Checkpoints | None"] = ContextVar("checkpoints", default=None)


class Checkpoints:
    """The saved loops at one level of nesting, in a folder each."""

    def __init__(self, url: str, check_owner: Callable[[], None]) -> None:
        self.url, self._check_owner, self._loops = url, check_owner, 0

    def next_loop(self) -> "SavedLoop":
        self._loops += 1
        return SavedLoop(f"{self.url}/loop-{self._loops}", self._check_owner)


class SavedLoop:
    def __init__(self, url: str, check_owner: Callable[[], None]) -> None:
        self.url, self._check_owner, self.steps = url, check_owner, 0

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

    @contextmanager
    def inner_loops(self) -> Iterator[None]:
        """Loops within the coming step are saved too, until that step is."""
        with _using(Checkpoints(f"{self.url}/within-{self.steps + 1}", self._check_owner)):
            yield

    def save(self, state: Any) -> None:
        """Save the state after one more step."""
        self._check_owner()  # An object store has no locks to keep a second job out.
        self.steps += 1
        _save(f"{self.url}/step-{self.steps}", state)
        files.remove(f"{self.url}/within-{self.steps}")
        for steps in self._saved_steps():
            if steps <= self.steps - KEPT_STEPS:
                files.remove(f"{self.url}/step-{steps}")

    def _saved_steps(self) -> list[int]:
        found = (re.fullmatch(r"step-(\d+)", name) for name in files.names_in(self.url))
        return [int(match[1]) for match in found if match]


def active_checkpoints() -> Checkpoints | None:
    return _active.get()


@contextmanager
def checkpointing(folder: files.Location, graph: Graph, /, **job: Any) -> Iterator[None]:
    """Save the loops of a block in ``folder``, which belongs to this graph and this ``job``."""
    url = files.absolute(folder)
    _create(url)
    with publishing.sole_writer(f"{url}/job"):
        fingerprints = {name: fingerprint(v) for name, v in ({"graph": graph} | job).items()}
        _claim(url, fingerprints)
        current_job().require_visible(f"{url}/job/zarr.json", "checkpoint folder", write=True)
        with _using(Checkpoints(url, partial(_check_owner, url, fingerprints))):
            yield


@contextmanager
def _using(checkpoints: Checkpoints) -> Iterator[None]:
    token = _active.set(checkpoints)
    try:
        yield
    finally:
        _active.reset(token)


def _create(url: str) -> None:
    try:
        if files.is_local(url):
            os.makedirs(url, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot keep checkpoints in {url}: {error.strerror}. Name another folder."
        ) from error
    publishing.check_writable(f"{url}/job")


def _claim(url: str, fingerprints: dict[str, str]) -> None:
    """Start a new folder, or make sure that an old one is this job's."""
    if any(name.startswith("loop-") for name in files.names_in(url)):
        _check_owner(url, fingerprints)
        note(f"Resuming from the checkpoint in {files.redact(url)}.")
    else:
        seal.seal(f"{url}/job", "checkpoint", FORMAT_VERSION, {"fingerprints": fingerprints})


def _check_owner(url: str, fingerprints: dict[str, str]) -> None:
    shown, cure = files.redact(url), "Give this job another folder, or delete that one."
    try:
        saved = seal.unseal(f"{url}/job", "checkpoint", FORMAT_VERSION)["fingerprints"]
    except StoreError as error:
        raise StoreError(
            f"The checkpoint in {shown} is damaged, or of a later format than {FORMAT_VERSION}: "
            f"it does not say whose it is. {cure}"
        ) from error
    # Only the saved names count, so that a later release may add a parameter.
    if different := [name for name in saved if fingerprints.get(name) != saved[name]]:
        what = "method" if "method" in different else ", ".join(different)
        raise InputError(
            f"The checkpoint in {shown} is another job's: it differs in its {what}. {cure}"
        )


def _save(url: str, state: Any) -> None:
    files.remove(url)
    fields: dict[str, dict[str, Any]] = {}
    for field in dataclasses.fields(state):
        value, place = getattr(state, field.name), f"{url}/{field.name}"
        if isinstance(value, Tall):
            value.write(place, compressed=True)
            fields[field.name] = {"blocks": len(value.blocks)}
        elif isinstance(value, np.ndarray | np.generic):
            ZarrArray.save(place, np.ravel(value), 2**20)
            fields[field.name] = {"shape": np.shape(value)}
        else:
            fields[field.name] = {"value": json.loads(json.dumps(value))}  # or a TypeError
    job = current_job()
    facts = {"fields": fields, "converged": job.converged, "residual": job.residual}
    seal.seal(url, "checkpoint", FORMAT_VERSION, facts)


def _load(url: str, start: Any) -> Any:
    facts = seal.unseal(url, "checkpoint", FORMAT_VERSION)
    if set(facts["fields"]) != {field.name for field in dataclasses.fields(start)}:
        raise InputError(
            f"The checkpoint {files.redact(url)} is of another release of dblock. Finish the job "
            "with that release, or give it another folder."
        )
    values = {name: _load_field(f"{url}/{name}", saved) for name, saved in facts["fields"].items()}
    current_job().converged, current_job().residual = facts["converged"], facts["residual"]
    return dataclasses.replace(start, **values)


def _load_field(url: str, saved: dict[str, Any]) -> Any:
    if "blocks" in saved:
        blocks = [ZarrArray.open(f"{url}/{number}") for number in range(saved["blocks"])]
        # Into scratch or memory, since this checkpoint goes two steps from now.
        return Tall.read(blocks).anchor()
    if "shape" in saved:
        return ZarrArray.open(url)[:].reshape(saved["shape"])[()]
    return tuple(saved["value"]) if isinstance(saved["value"], list) else saved["value"]
