"""The files that a location stands for, and whether an output would land among them."""

import os
import re
from pathlib import PurePath
from typing import Any

from fsspec.core import split_protocol
from fsspec.utils import glob_translate

from dblock.errors import InputError
from dblock.storage import files, s3, web


def listing(location: files.Location) -> tuple[str, dict[str, dict[str, Any]]]:
    """One file, or the parts in a folder or under a pattern: their root, and each one's details."""
    filesystem, path = files.locate(location)
    about = files.details(location)
    if about.get("type") == "file":
        return path, {path: about}
    if about.get("type") == "directory":
        root, search = path, filesystem.find
    elif wildcard := re.search(r"[^/]*[*?[]", path):
        root, search = path[: wildcard.start()], filesystem.glob
    else:
        return path, {}
    listed = {
        part: filesystem.info(part) if details.get("islink") else details
        for part, details in sorted(files.with_retries(lambda: search(path, detail=True)).items())
        if is_part(part.removeprefix(root))
    }
    return root, {
        part: entry
        for part, entry in listed.items()
        if root == path or entry["type"] != "directory"
    }


def is_part(name: str) -> bool:
    """Spark, Hadoop and macOS put _SUCCESS, .crc and __MACOSX beside the data."""
    return not re.search(r"(^|/)[._]|/$", name)


def origins(*sources: object) -> tuple[str, ...]:
    """The places that some sources were read from, for `check_apart` to keep outputs away from.

    A source is a location, a fitted model, or anything with the ``inputs`` that this function gave
    it, as a graph and a result have. Others are passed over, as is the web, where nothing is
    written. The names hold no credentials, and mean the same in any working folder.
    """
    places: list[str] = []
    for source in sources:
        if not isinstance(source, str | os.PathLike):
            inputs = getattr(getattr(source, "result_", source), "inputs", ())
            places += inputs if isinstance(inputs, tuple) else ()
        elif not web.is_url(location := files.container(source)):
            # A shell may have opened a file as standard input.
            place = _canonical("/dev/stdin" if location == "-" else location)
            if not re.match(r"/(dev|proc)/(?!shm/)", place):  # A pipe or a terminal keeps nothing.
                places.append(place)
    return tuple(dict.fromkeys(places))


def check_apart(output: files.Location, *inputs: object) -> None:
    """Refuse an output that would replace one of the inputs' `origins`, or become a part of one."""
    if files.is_stream(output):
        return
    target = _canonical(output)
    for source in origins(*inputs):
        if harm := _harm(target, source):
            cause = harm.format(files.redact(source))
            raise InputError(f"{files.redact(output)} {cause}. Give the output another place.")


def overlap(first: files.Location, second: files.Location) -> bool:
    """Whether two outputs are one place, or one lies within the other."""
    first, second = _canonical(first), _canonical(second)
    return _holds(first, second) or _holds(second, first)


def _canonical(location: files.Location) -> str:
    """One name for a place, without asking a server."""
    if split_protocol(location := os.fspath(location))[0] in (None, "file", "local"):
        return files.resolved(location)
    if location.startswith(s3.PROTOCOLS):  # These take no credentials, and a ? is a wildcard.
        return location.replace("s3a://", "s3://", 1).rstrip("/")
    return files.redact(location).rstrip("/")


def _harm(target: str, source: str) -> str | None:
    if _holds(target, source):
        if _holds(source, target):
            return "is an input too, and would be lost"
        return "holds the input {}, which would be lost"
    if _holds(source, target) or _matches(target, source):
        return "lies within the input {}, and would change it"
    if os.path.exists(target) and "://" not in source:  # A part may be a link to a file elsewhere.
        for part in map(files.resolved, listing(source)[1]):
            if _holds(target, part):
                return "is a part of the input {}, and would be lost"
    return None


def _holds(outer: str, inner: str) -> bool:
    """Whether a place is another, or a folder above it."""
    if f"{inner}/".startswith(f"{outer}/"):
        return True
    if "://" in inner or not os.path.exists(outer):
        return False
    # Hard links, mounts and disks that ignore case give one file several names.
    above = [PurePath(inner), *PurePath(inner).parents]
    return any(os.path.exists(place) and os.path.samefile(place, outer) for place in above)


def _matches(target: str, pattern: str) -> bool:
    return bool(re.search(r"[*?[]", pattern) and re.match(glob_translate(pattern), target))
