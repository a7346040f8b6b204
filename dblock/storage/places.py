"""The files that a location stands for, and whether an output would land among them."""

import os
import re
from typing import Any

from fsspec.utils import glob_translate

from dblock.errors import InputError
from dblock.storage import files


def listing(location: files.Location) -> tuple[str, dict[str, dict[str, Any]]]:
    """One file, or the parts in a folder or under a pattern: their root, and each one's details."""
    filesystem, path = files.locate(location)
    if filesystem.isfile(path):
        return path, {path: filesystem.info(path)}
    if filesystem.isdir(path):
        root, found = path, filesystem.find(path, detail=True)
    elif wildcard := re.search(r"[^/]*[*?[]", path):
        root, found = path[: wildcard.start()], filesystem.glob(path, detail=True)
    else:
        return path, {}
    parts = {
        part: filesystem.info(part) if details.get("islink") else details
        for part, details in sorted(found.items())
        if is_part(part.removeprefix(root)) and (root == path or not filesystem.isdir(part))
    }
    return root, parts


def is_part(name: str) -> bool:
    """Spark, Hadoop and macOS put _SUCCESS, .crc and __MACOSX beside the data."""
    return not re.search(r"(^|/)[._]|/$", name)


def is_on_web(location: files.Location) -> bool:
    """Whether this is one file to download. A store or a login on the web is left to fsspec."""
    return bool(re.match(r"https?://[^/@]+/(?![^?]*\.zarr/?(\?|$))", os.fspath(location)))


def container(location: files.Location) -> str:
    """The archive of a chained URL such as ``zip://a.csv::all.zip``, and any other as it is."""
    given = os.fspath(location)
    return given.rpartition("::")[2] if re.match(r"\w+(://.*)?::", given) else given


def check_apart(output: files.Location, *inputs: object) -> None:
    """Refuse an output that would replace an input, or become a part of one.

    Inputs that are no locations, such as None, are passed over.
    """
    if files.is_stream(output):
        return
    for given in inputs:
        if isinstance(given, str | os.PathLike) and (harm := _harm(output, container(given))):
            raise InputError(
                f"{files.redact(output)} {harm.format(files.redact(given))}. Give the output "
                "another place."
            )


def _harm(output: files.Location, given: str) -> str | None:
    if given.startswith(("http://", "https://")):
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
        for part in map(os.path.realpath, listing(given)[1]):
            if f"{part}/".startswith(f"{target}/"):
                return "is a part of the input {}, and would be lost"
    return None


def _matches(target: str, pattern: str) -> bool:
    return bool(re.search(r"[*?[]", pattern) and re.match(glob_translate(pattern), target))
