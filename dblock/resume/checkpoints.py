"""A checkpoint folder: which job it belongs to, and which revision of that job's algorithm."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from dblock.errors import InputError, StoreError
from dblock.graph.cohort import Cohort
from dblock.graph.graph import Graph
from dblock.resume.fingerprints import fingerprint
from dblock.resume.iteration import saving_loops
from dblock.resume.states import FORMAT_VERSION, LoopFolders
from dblock.runtime.job import current_job, note
from dblock.storage import files, manifest, outputs, places, publishing


@contextmanager
def checkpointing(
    folder: files.Location, graph: Graph | Cohort, revision: int, /, **job: Any
) -> Iterator[None]:
    """Save the loops of a block in ``folder``, which belongs to this graph and this ``job``."""
    url = files.absolute(folder)
    places.check_apart(f"{url}/job", graph)  # The folder itself may hold the input too.
    _create(url)
    with publishing.sole_writer(f"{url}/job"):
        fingerprints = {name: fingerprint(v) for name, v in ({"graph": graph} | job).items()}
        folders = _claim(url, fingerprints, revision)
        current_job().require_visible(f"{url}/job/zarr.json", "checkpoint folder", write=True)
        with saving_loops(folders):
            yield


def _create(url: str) -> None:
    try:
        if files.is_local(url):
            os.makedirs(url, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot keep checkpoints in {url}: {error.strerror}. Name another folder."
        ) from error
    outputs.check_writable(f"{url}/job")


def _claim(url: str, fingerprints: dict[str, str], revision: int) -> LoopFolders:
    """Start a new folder, or make sure that an old one is this job's."""
    folders = LoopFolders(url, f"{url}/job/loops", partial(_check_owner, url, fingerprints))
    if not any(name.startswith("loop-") for name in files.names_in(url)):
        _check_vacant(url)
        _check_vacant(f"{url}/job")
        files.remove(folders.revisions_url)
        facts = {"fingerprints": fingerprints, "revision": revision}
        manifest.write(f"{url}/job", "checkpoint", FORMAT_VERSION, facts)
        return folders
    if (
        _check_owner(url, fingerprints).get("revision", 1) == revision
        and not folders.have_changed()
    ):
        note(f"Resuming from the checkpoint in {files.redact(url)}.")
        return folders
    note(
        f"The algorithm has changed since the checkpoint in {files.redact(url)} was made. That is "
        f"left as it is, and this job starts again beside it, in revision-{revision}."
    )
    return _claim(f"{url}/revision-{revision}", fingerprints, revision)


def _check_vacant(url: str) -> None:
    """Refuse to write into a store, or over its root."""
    with suppress(StoreError):  # A job that was killed may have left half of them.
        facts = manifest.attributes(url)
        if facts is not None and facts.get("format") != "dblock-checkpoint":
            raise InputError(
                f"{files.redact(url)} exists and is no checkpoint. Give this job another folder."
            )


def _check_owner(url: str, fingerprints: dict[str, str]) -> dict[str, Any]:
    """The facts of the job that began the folder, if it is this one."""
    shown, cure = files.redact(url), "Give this job another folder, or delete that one."
    try:
        facts = manifest.read(f"{url}/job", "checkpoint", FORMAT_VERSION)
    except StoreError as error:
        raise StoreError(
            f"The checkpoint in {shown} is damaged, or of a later format than {FORMAT_VERSION}: "
            f"it does not say whose it is. {cure}"
        ) from error
    # Only the saved names count, so that a later release may add a parameter.
    saved = facts["fingerprints"]
    if different := [name for name in saved if fingerprints.get(name) != saved[name]]:
        what = "method" if "method" in different else ", ".join(different)
        raise InputError(
            f"The checkpoint in {shown} is another job's: it differs in its {what}. {cure}"
        )
    return facts
