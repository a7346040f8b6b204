"""The files that a location stands for, and whether an output would land among them."""

import os
import re
from typing import Any

from fsspec.utils import glob_translate

from dblock.errors import InputError
from dblock.storage import files, web


def listing(location: files.Location) -> tuple[str, dict[str, dict[str, Any]]]:
    """One file, or the parts in a folder or under a pattern: their root, and each one's details."""
    filesystem, path = files.locate(location)
    own = files.details(location)
    if own.get("type") == "file":
        return path, {path: own}
    if own.get("type") == "directory":
        root, search = path, filesystem.find
    elif wildcard := re.search(r"[^/]*[*?[]", path):
        root, search = path[: wildcard.start()], filesystem.glob
    else:
        return path, {}
    found = {
        part: filesystem.info(part) if details.get("islink") else details
        for part, details in sorted(files.with_retries(lambda: search(path, detail=True)).items())
        if is_part(part.removeprefix(root))
    }
    return root, {
        part: own for part, own in found.items() if root == path or own["type"] != "directory"
    }


def is_part(name: str) -> bool:
    """Spark, Hadoop and macOS put _SUCCESS, .crc and __MACOSX beside the data."""
    return not re.search(r"(^|/)[._]|/$", name)


def check_apart(output: files.Location, *inputs: object) -> None:
    """Refuse an output that would replace an input, or become a part of one.

    Inputs that are no locations, such as None, are passed over.
    """
    if files.is_stream(output):
        return
    for given in inputs:
        if isinstance(given, str | os.PathLike) and (harm := _harm(output, files.container(given))):
            raise InputError(
                f"{files.redact(output)} {harm.format(files.redact(given))}. Give the output "
                "another place."
            )


def _harm(output: files.Location, given: str) -> str | None:
    if web.is_url(given):
        return None
    given = "/dev/stdin" if given == "-" else given  # A shell may have opened a file there.
    target, source = files.resolved(output), files.resolved(given)
    if target == source:
        return "is an input too, and would be lost"
    if source.startswith(f"{target}/"):
        return "holds the input {}, which would be lost"
    if target.startswith(f"{source}/") or _matches(target, source):
        return "lies within the input {}, and would change it"
    if files.is_local(given):  # A part may be a link to a file elsewhere.
        for part in map(files.resolved, listing(given)[1]):
            if f"{part}/".startswith(f"{target}/"):
                return "is a part of the input {}, and would be lost"
    return None


def _matches(target: str, pattern: str) -> bool:
    return bool(re.search(r"[*?[]", pattern) and re.match(glob_translate(pattern), target))
