"""The marker of a finished scan: a fingerprint of what went in, and of what came out."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import fsspec

import dblock
from brain.outputs import whole_file

MARKER = "finished.json"
# A larger input goes by its files' sizes and times, so that resuming does not read every graph.
MOST_READ_BYTES = 2**26
_STAMPS = ("size", "mtime", "LastModified", "ETag")


def fingerprint(inputs: Iterable[str | None], settings: dict[str, Any]) -> str:
    facts = [dblock.__version__, settings, [place and _identity(place) for place in inputs]]
    return _digest(json.dumps(facts, sort_keys=True, default=str).encode())


def finished(folder: Path, expected: str) -> dict[str, Any] | None:
    """What was found, if the marker is of these inputs and the outputs are as they were left."""
    try:
        marker = json.loads((folder / MARKER).read_bytes())
        intact = marker["outputs"] == _digests(folder, marker["outputs"])
        return marker["findings"] if intact and marker["fingerprint"] == expected else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def mark(folder: Path, inputs: str, outputs: Iterable[str], findings: dict[str, Any]) -> None:
    marker = {"fingerprint": inputs, "outputs": _digests(folder, outputs), "findings": findings}
    with whole_file(folder / MARKER) as draft:
        draft.write_text(json.dumps(marker, indent=1))


def _identity(place: str) -> list[Any]:
    """Of a file, or of the files in a folder or under a pattern."""
    filesystem, path = fsspec.core.url_to_fs(place)
    roots = [path] if filesystem.exists(path) else filesystem.glob(path)
    found = {
        name: facts for root in roots for name, facts in filesystem.find(root, detail=True).items()
    }
    # A link's own size and time say nothing of its target, as in a DataLad data set.
    found = {
        name: filesystem.info(name) if own.get("islink") else own for name, own in found.items()
    }
    if sum(facts["size"] for facts in found.values()) <= MOST_READ_BYTES:
        return [_digest(filesystem.cat_file(name)) for name in sorted(found)]
    return [[found[name].get(stamp) for stamp in _STAMPS] for name in sorted(found)]


def _digests(folder: Path, names: Iterable[str]) -> dict[str, str]:
    return {name: _digest((folder / name).read_bytes()) for name in names}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
