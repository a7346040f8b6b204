"""Checks of a cluster before the work starts, so that a wrong set-up fails at once, and plainly."""

import hashlib
import re
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import dblock
from dblock.errors import ClusterError, DblockError
from dblock.runtime.settings import setting
from dblock.storage import files
from dblock.storage.network import Outage

WAIT_SECONDS = 30.0
PROBED_BYTES = 2**16

# The small files that stand for a folder.
_MARKER = re.compile(r"(/adjacency|/transpose|/job)?/zarr\.json$|/dblock-[\w-]+/probe$")


def wait_seconds() -> float:
    return setting("wait") or WAIT_SECONDS


def await_workers(client: Any) -> None:
    if client.nthreads():
        return
    try:
        client.submit(int, pure=False).result(wait_seconds())  # An adaptive cluster needs a task.
    except TimeoutError as error:
        raise ClusterError(
            f"The scheduler has no workers, and none came within {wait_seconds():g} s. Start some "
            "with `dask worker`, or give them longer with --wait."
        ) from error


class Preflight:
    """What a job needs of its workers. Each is checked once, whenever it joins."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._release = _release()
        self._checked: set[str] = set()
        self._places: dict[str, tuple[str, bool]] = {}
        await_workers(client)
        try:  # The scheduler unpickles every task graph.
            theirs = client.run_on_scheduler(_release)
        except (ImportError, AttributeError) as error:
            theirs = error
        self._compare_release("The scheduler", theirs)
        self.check_newcomers()

    def require_visible(self, file: str, what: str, *, write: bool = False) -> None:
        """Every worker must read at ``file`` what this process does, and maybe write beside it."""
        if file not in self._places:
            self._check_visible(file, what, write, None)
            self._places[file] = what, write

    def check_newcomers(self) -> None:
        if not (new := sorted(set(self.client.nthreads()) - self._checked)):
            return
        for worker, theirs in _ask(self.client, new, _release).items():
            self._compare_release(f"The worker {worker}", theirs)
        for file, (what, write) in self._places.items():
            with suppress(FileNotFoundError):  # It was temporary, and has had its use.
                self._check_visible(file, what, write, new)
        self._checked.update(new)

    def _compare_release(self, who: str, theirs: str | Exception) -> None:
        if theirs != self._release:
            state = f"cannot load dblock ({theirs})" if _failed(theirs) else f"has dblock {theirs}"
            raise ClusterError(
                f"{who} {state}, and this process has dblock {self._release}. "
                "Install the same version everywhere, and restart the cluster."
            )

    def _check_visible(self, file: str, what: str, write: bool, workers: list[str] | None) -> None:
        ours = _probe(file, write=False)
        for worker, theirs in _ask(self.client, workers, _probe, file, write).items():
            if isinstance(theirs, Outage):
                raise Outage(f"On the worker {worker}: {theirs.args[0]}")
            if theirs != ours:
                raise ClusterError(f"The worker {worker} {_complaint(file, what, theirs)}")


def _ask(client: Any, workers: list[str] | None, function: Any, *arguments: Any) -> dict[str, Any]:
    """Each worker's answer or error. One that left while it was asked is no concern."""
    from distributed.comm import CommClosedError

    answers = client.run(function, *arguments, workers=workers, on_error="return")
    gone = (CommClosedError, ConnectionError)
    present = client.nthreads() if any(map(_failed, answers.values())) else answers
    return {w: said for w, said in answers.items() if w in present and not isinstance(said, gone)}


def _complaint(file: str, what: str, answer: str | Exception) -> str:
    place = f"the {what} {_MARKER.sub('', files.final_name(file))}"
    if isinstance(answer, DblockError):
        return f"cannot use {place}. {answer} Workers read their own environment, not this one."
    option = " Name it with --scratch." if what == "scratch space" else ""
    cure = f"Use a shared file system or an object store that all workers reach.{option}"
    if not _failed(answer):
        return f"sees something else in place of {place}. {cure}"
    if isinstance(answer, FileNotFoundError | NotADirectoryError):
        return f"cannot see {place}. {cure}"
    cause = getattr(answer, "strerror", None) or type(answer).__name__
    return f"cannot use {place}: {cause}. Give the workers' user access to it.{option}"


def _failed(answer: Any) -> bool:
    return isinstance(answer, Exception)


@cache  # A worker that runs on after an upgrade still has the old code.
def _release() -> str:
    """The version, and a digest of the source, since two commits can share a version."""
    digest = hashlib.sha256()
    for source in sorted(Path(dblock.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{dblock.__version__} ({digest.hexdigest()[:8]})"


def _probe(file: str, write: bool) -> str:
    size, start = files.details(file).get("size"), files.read_bytes(file, 0, PROBED_BYTES)
    if write:
        files.write_bytes(trial := f"{file}-{uuid.uuid4().hex}", b"")
        files.remove(trial)
    return f"{size} {hashlib.sha256(start).hexdigest()}"
