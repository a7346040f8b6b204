"""What an output may replace: only its own kind, unless that is protected, and never an input.

Every writer checks this, and a command also does before its work starts.
"""

import os
import re
import stat
from collections.abc import Iterable

from dblock.errors import InputError, StoreError
from dblock.storage import files, manifest, s3
from dblock.storage.files import Location, redact
from dblock.storage.kinds import Kind, check_store_name
from dblock.storage.places import check_apart

# Each file browser leaves one of these in a folder that it has shown.
_BROWSERS_FILES = (".DS_Store", "Thumbs.db", "desktop.ini")
# The arrays and groups at the top of each kind of store.
_PARTS = {
    "graph": (
        "adjacency",
        "adjacency_degrees",
        "transpose",
        "transpose_degrees",
        "nodes",
        *("crossings", "crossings_degrees", "streamlines", "streamlines_degrees"),
        *("streamline_weights", "pairs_before", "z_order"),
        *("grayordinates", "parcel_of_grayordinate", "mesh_points", "mesh_triangles"),
        *("series", "series_nodes"),
    ),
    "result": ("labels", "node_columns", "embedding", "spectrum", "details"),
}


def check_file(file: Location, kind: Kind, inputs: Iterable[object] = ()) -> None:
    """Refuse a file that could not be written, or whose writing would lose something."""
    files.check_literal(os.fspath(file))
    if file == "-":
        raise InputError("Cannot write a file called -. For standard output, name /dev/stdout.")
    if files.is_local(file) and os.path.isdir(files.absolute(file)):
        raise InputError(f"Cannot write {file}: it is a folder. Give a file's name.")
    check_apart(file, *inputs)
    kind.check_name(file)
    if files.is_stream(file):
        return
    check_writable(file)
    if files.details(target := files.resolved(file)).get("type") == "file":
        _check_unprotected(file, [target])
        if not kind.may_replace(file):
            raise InputError(
                f"{redact(file)} exists, and is not {kind.name} like those that dblock writes. "
                "Choose another name, or delete it first."
            )


def check_store(
    store: Location, kind: str, inputs: Iterable[object] = (), *, overwrite: bool
) -> None:
    """Check the place for a "graph" or a "result", which replaces one only with ``overwrite``."""
    check_apart(store, *inputs)
    check_store_name(store, kind)
    check_writable(store)
    place, shown = files.resolved(store), redact(store)
    if not (details := files.details(place)):
        return
    if details["type"] == "directory" and not files.names_in(place):
        _check_unprotected(store, [place])
        return
    try:
        facts = manifest.attributes(place) or {}
    except StoreError:
        facts = {}
    if facts.get("format") != f"dblock-{kind}":
        raise InputError(
            f"{shown} exists and is not a {kind} that dblock wrote. Choose another name, or "
            "delete it first."
        )
    if not overwrite:
        raise InputError(f"{shown} exists. Choose another name, or replace it with --overwrite.")
    names = manifest.file_names(place)
    if added := [name for name in names if not _belongs(name, kind, facts.get("inventory"))]:
        raise InputError(
            f"{shown} holds {added[0]}, which is no part of the {kind} and would be lost. Move "
            "it out, or choose another name."
        )
    _check_unprotected(store, [place, *(f"{place}/{name}" for name in names)])


def check_writable(url: Location) -> None:
    """Refuse now a place where nothing could be created after hours of work."""
    if not files.is_local(url):
        _try_writing(files.absolute(url))
        return
    folder = os.path.dirname(files.resolved(url))
    if not os.path.isdir(folder):
        raise InputError(f"Cannot write {url}: there is no folder {folder}. Create it first.")
    if _is_protected(folder):
        raise InputError(f"Cannot write {url}: {folder} is read-only. Choose another folder.")


def _belongs(name: str, kind: str, inventory: dict[str, object] | None) -> bool:
    """Whether dblock wrote this file of a store. One that is being copied has no inventory yet."""
    if chunk := re.fullmatch(r"(.+)/c(/\d+)+", name):
        return inventory is None or chunk[1] in inventory
    folder, _, file = name.rpartition("/")
    if file == "zarr.json":
        return inventory is None or folder.partition("/")[0] in ("", *_PARTS[kind])
    return file in _BROWSERS_FILES


def _check_unprotected(output: Location, paths: list[str]) -> None:
    """A rename would replace a file whatever its mode says."""
    if files.is_local(output) and any(map(_is_protected, paths)):
        raise InputError(
            f"{output} is write-protected. Choose another name, or allow writing with chmod."
        )


def _is_protected(path: str) -> bool:
    # The system lets root write anything, so the mode is asked too.
    writable = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
    return not (os.access(path, os.W_OK) and os.stat(path).st_mode & writable)


def _try_writing(url: str) -> None:
    files.check_literal(url)
    if "/" not in files.locate(url)[1].strip("/") and url.startswith(s3.PROTOCOLS):
        raise InputError(f"Cannot write {url}: it is a bucket. Give a name within it.")
    try:
        files.write_bytes(trial := files.beside(url, "trial"), b"")
        files.remove(trial)
    except (PermissionError, NotImplementedError):
        raise InputError(
            f"Cannot write {redact(url)}: it is read-only. Choose another place, or use "
            "credentials that may write and delete there."
        ) from None
