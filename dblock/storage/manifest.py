"""A store's manifest: its kind, its format version, its identity and an inventory of its files.

The manifest is written last, so a store that has one is complete.
"""

import json
import uuid
from typing import Any

from dblock.errors import StoreError
from dblock.storage import files
from dblock.storage.arrays import damaged, write_group


def begin(url: str, kind: str | None = None) -> None:
    """Start a Zarr group that has no manifest yet."""
    write_group(url, {"format": f"dblock-{kind}"} if kind else {})


def write(url: str, kind: str, version: int, facts: dict[str, Any]) -> None:
    """Mark the group at ``url`` complete, with ``facts`` among its attributes."""
    own = {"format": f"dblock-{kind}", "format_version": version, "inventory": _inventory(url)}
    own["identity"] = uuid.uuid4().hex
    write_group(url, json.loads(json.dumps(facts | own, default=_plain)))


def attributes(url: str) -> dict[str, Any] | None:
    """The attributes of the Zarr 3 group or array at ``url``, or None if there is none."""
    try:
        return dict(json.loads(files.read_bytes(f"{url}/zarr.json")).get("attributes", {}))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, AttributeError) as error:
        raise damaged(url, "zarr.json is unreadable") from error


def read(url: str, kind: str, newest: int) -> dict[str, Any]:
    """The facts of a store, once it is known to be complete, whole and of a known version."""
    shown, facts = files.redact(url), attributes(url)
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
            "it. Write it again, with --overwrite."
        )
    if facts.get("format") != f"dblock-{kind}":
        raise StoreError(f"{shown} holds a {facts.get('format')}, and a dblock {kind} is needed.")
    if facts["format_version"] not in range(1, newest + 1):
        raise StoreError(
            f"{shown} has format version {facts['format_version']}, and this dblock reads up to "
            f"{newest}. Upgrade dblock."
        )
    found = _inventory(url)
    for array, (chunks, size) in facts["inventory"].items():
        present, present_size = found.get(array, (0, 0))
        if present < chunks:
            raise damaged(url, f"{chunks - present} of the {chunks} chunks of {array} are missing")
        if present_size != size:
            raise damaged(url, f"a chunk of {array} is cut off or altered")
    return facts


def _inventory(url: str) -> dict[str, tuple[int, int]]:
    """The number and the total size of each array's chunks, from one listing."""
    filesystem, root = files.locate(url)
    filesystem.invalidate_cache(root)
    found: dict[str, tuple[int, int]] = {}
    for path, details in files.with_retries(lambda: filesystem.find(root, detail=True)).items():
        array, _, chunk = path.removeprefix(root).lstrip("/").rpartition("/c/")
        if array and chunk.replace("/", "").isdigit():
            chunks, size = found.get(array, (0, 0))
            size += filesystem.size(path) if details.get("islink") else details["size"]
            found[array] = chunks + 1, size
    return found


def _plain(value: Any) -> Any:
    """A NumPy number or array as JSON holds it; anything else, by the name of its type."""
    return value.tolist() if hasattr(value, "tolist") else f"<{type(value).__name__}>"
