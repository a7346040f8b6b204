"""Checks of a cluster before the work starts, so that a wrong set-up fails at once, and plainly."""

import hashlib
import os
import uuid
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import dblock
from dblock.errors import ClusterError
from dblock.runtime import files
from dblock.runtime.settings import setting

WAIT_SECONDS = 30.0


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


def check_release(client: Any) -> None:
    """Every worker must run this very dblock."""
    ours = _release()
    for worker, theirs in _ask(client, _prepare_worker, os.getpid()).items():
        if theirs != ours:
            found = f"cannot load dblock ({theirs})" if _failed(theirs) else f"has dblock {theirs}"
            raise ClusterError(
                f"The worker {worker} {found}, and this process has dblock {ours}. "
                "Install the same version everywhere, and restart the workers."
            )


def check_visible(client: Any, file: str, what: str, cure: str, *, write: bool) -> None:
    """Every worker must read at ``file`` what this process does, and may have to write beside it."""
    ours = _probe(file, write=False)
    for worker, theirs in _ask(client, _probe, file, write).items():
        if theirs != ours:
            missing = not _failed(theirs) or isinstance(theirs, FileNotFoundError)
            problem = "cannot see" if missing else f"cannot use ({type(theirs).__name__})"
            raise ClusterError(f"The worker {worker} {problem} {what}. {cure}")


def _ask(client: Any, function: Any, *arguments: Any) -> dict[str, Any]:
    """Each worker's answer or error. One that left while it was asked is no concern."""
    from distributed.comm import CommClosedError

    answers = client.run(function, *arguments, on_error="return")
    gone = (CommClosedError, ConnectionError)
    present = client.nthreads() if any(map(_failed, answers.values())) else answers
    return {w: said for w, said in answers.items() if w in present and not isinstance(said, gone)}


def _failed(answer: Any) -> bool:
    return isinstance(answer, Exception)


def _release() -> str:
    """The version, and a digest of the source, since two commits can share a version."""
    digest = hashlib.sha256()
    for source in sorted(Path(dblock.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{dblock.__version__} ({digest.hexdigest()[:8]})"


def _prepare_worker(client_process: int) -> str:
    if os.getpid() != client_process:
        threadpool_limits(1)  # as dask's nanny arranges, where there is one
    return _release()


def _probe(file: str, write: bool) -> str:
    content = files.read_bytes(file)
    if write:
        files.write_bytes(trial := f"{file}-{uuid.uuid4().hex}", b"")
        files.remove(trial)
    return hashlib.sha256(content).hexdigest()
