"""A store's manifest: its kind, its format version, its identity and an inventory of its files.

The manifest is written last, so a store that has one is complete.
"""

import hashlib
import json
from contextlib import suppress
from typing import Any

from dblock.errors import DblockError, StoreError
from dblock.storage import files, web
from dblock.storage.arrays import CHECKSUM_BYTES, damaged, write_group
from dblock.storage.identity import read_root


def begin(url: str, kind: str | None = None) -> None:
    """Start a Zarr group that has no manifest yet."""
    write_group(url, {"format": f"dblock-{kind}"} if kind else {})


def write(url: str, kind: str, version: int, facts: dict[str, Any]) -> None:
    """Mark the group at ``url`` complete, with ``facts`` among its attributes."""
    sizes, identity, within = _sizes(url), {}, {}
    if kind != "checkpoint":  # Only the job that writes one has it open.
        ends = _ends(url, sizes)
        digest = hashlib.sha256(b"".join([repr(list(ends)).encode(), *ends.values()]))
        identity = {"identity": digest.hexdigest()[:32]}
        described = (name for name in ends if name.endswith("/zarr.json"))
        within = {name.removesuffix("/zarr.json"): json.loads(ends[name]) for name in described}
    about = {"format": f"dblock-{kind}", "format_version": version, "inventory": _inventory(sizes)}
    write_group(url, json.loads(json.dumps(identity | facts | about, default=_plain)), within)


def attributes(url: str) -> dict[str, Any] | None:
    """The attributes of the Zarr 3 group or array at ``url``, or None if there is none."""
    if web.may_be_file(url):  # A server may answer a name below a file's in any way.
        with suppress(DblockError):
            return _attributes(url)
        return None
    return _attributes(url)


def _attributes(url: str) -> dict[str, Any] | None:
    try:
        root = read_root(url)
    except (FileNotFoundError, NotADirectoryError):
        return None
    try:
        return dict(json.loads(root).get("attributes", {}))
    except (ValueError, AttributeError) as error:
        raise damaged(url, "zarr.json is unreadable") from error


def read(url: str, kind: str, newest: int) -> dict[str, Any]:
    """The facts of a store, once it is known to be complete, whole and of a known version."""
    shown, facts = files.redact(url), _attributes(url)
    if facts is None:
        raise StoreError(f"There is no dblock {kind} at {shown}. Check the path.")
    if "copy_of" in facts:
        raise StoreError(
            f"{shown} is being written, or its writer was stopped. The whole {kind} is at "
            f"{facts['copy_of']}: use that, or write this one again, with --overwrite."
        )
    if "format_version" not in facts:
        raise StoreError(
            f"{shown} has no format version: its writing never finished, or dblock did not write "
            "it. Check the path, or delete it and write it again."
        )
    if facts.get("format") != f"dblock-{kind}":
        raise StoreError(f"{shown} holds a {facts.get('format')}, and a dblock {kind} is needed.")
    if facts["format_version"] not in range(1, newest + 1):
        raise StoreError(
            f"{shown} has format version {facts['format_version']}, and this dblock reads up to "
            f"{newest}. Upgrade dblock."
        )
    if web.is_url(url):  # There is no listing, so a lost or altered chunk is found when it is read.
        return facts
    on_disk = _inventory(_sizes(url))
    for array, (chunks, size) in facts["inventory"].items():
        present, present_size = on_disk.get(array, (0, 0))
        if present < chunks:
            raise damaged(url, f"{chunks - present} of the {chunks} chunks of {array} are missing")
        if present_size != size:
            raise damaged(url, f"a chunk of {array} is cut off or altered")
    return facts


def file_names(url: str) -> list[str]:
    """The names of a store's files within it, in order."""
    filesystem, root = files.locate(url)
    paths = files.with_retries(lambda: filesystem.find(root))
    return sorted(path.removeprefix(root).lstrip("/") for path in paths)


def _sizes(url: str) -> dict[str, int]:
    """The size of each file by its name within the store, from one listing."""
    filesystem, root = files.locate(url)
    filesystem.invalidate_cache(root)
    listed = files.with_retries(lambda: filesystem.find(root, detail=True))
    return {
        path.removeprefix(root).lstrip("/"): filesystem.size(path)
        if details.get("islink")
        else details["size"]
        for path, details in listed.items()
    }


def _inventory(sizes: dict[str, int]) -> dict[str, tuple[int, int]]:
    """The number and the total size of each array's chunks."""
    inventory: dict[str, tuple[int, int]] = {}
    for name, size in sizes.items():
        array, _, chunk = name.rpartition("/c/")
        if array and chunk.replace("/", "").isdigit():
            chunks, total = inventory.get(array, (0, 0))
            inventory[array] = chunks + 1, total + size
    return inventory


def _ends(url: str, sizes: dict[str, int]) -> dict[str, bytes]:
    """Each description in a store, whole, and each chunk's checksum."""
    filesystem, root = files.locate(url)
    names = sorted(sizes)
    stops = [sizes[name] for name in names]
    starts = [0 if name.endswith(".json") else sizes[name] - CHECKSUM_BYTES for name in names]
    paths = [f"{root}/{name}" for name in names]

    def read() -> list[bytes]:
        pieces = filesystem.cat_ranges(paths, starts, stops)
        if error := next((piece for piece in pieces if isinstance(piece, Exception)), None):
            raise error
        return pieces

    return dict(zip(names, files.with_retries(read), strict=True))


def _plain(value: Any) -> Any:
    """A NumPy number or array as JSON holds it; anything else, by the name of its type."""
    return value.tolist() if hasattr(value, "tolist") else f"<{type(value).__name__}>"
