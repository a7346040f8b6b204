"""Outputs that appear whole or not at all: built under a hidden name, and then moved into place."""

import errno
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from dblock.errors import DblockError, InputError
from dblock.storage.files import (
    Location,
    absolute,
    beside,
    clear_away,
    is_local,
    is_stream,
    locate,
    names_in,
    naming,
    read_bytes,
    redact,
    remove,
    resolved,
    with_retries,
    write_bytes,
)
from dblock.storage.kinds import Kind
from dblock.storage.outputs import check_file, check_store, check_writable

LOCK_SECONDS = 60.0  # for another job to finish writing a file of the same name
# NFS without its lock service gives one of the first three, and Lustre without flock the last.
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS)


@contextmanager
def whole_file(url: Location, kind: Kind, inputs: Iterable[object] = ()) -> Iterator[str]:
    """Yield a temporary URL to write; it takes the name ``url`` if the block succeeds."""
    check_file(url, kind, inputs)
    if is_stream(url):
        with naming(absolute(url)):
            yield absolute(url)
        return
    target = resolved(url)
    draft = beside(target)
    with sole_writer(target, LOCK_SECONDS), naming(target):
        try:
            _inherit_permissions(draft, target)
            yield draft
            if is_local(target):
                with open(draft, "rb+") as file:  # or a crash could leave the name on an empty file
                    os.fsync(file.fileno())
                os.replace(draft, target)
            else:
                filesystem, path = locate(target)
                with_retries(lambda: filesystem.cp_file(locate(draft)[1], path))
        finally:
            clear_away(draft)


@contextmanager
def whole_folder(url: Location, kind: str = "graph", *, overwrite: bool) -> Iterator[str]:
    """Yield a URL at which to build a Zarr store. It stands at ``url`` if the block succeeds."""
    check_writable(url)
    target = resolved(url)
    with sole_writer(target):
        draft, before = beside(target), _root_of(target)
        check_store(url, kind, overwrite=overwrite)
        try:
            _inherit_permissions(draft, target)
            yield draft
            _check_unchanged(target, before)
            if names_in(target):  # Files may have been put there in the meantime.
                check_store(url, kind, overwrite=overwrite)
            if is_local(target):
                _swap(draft, target)
                return
        except BaseException as error:
            clear_away(draft)
            if isinstance(error, DblockError | FileNotFoundError):
                _check_unchanged(target, before)  # A rival that won has cleared this draft away.
            raise
        _copy_over(draft, target)


@contextmanager
def sole_writer(target: str, wait: float = 0) -> Iterator[None]:
    """Hold the lock of a local file or folder, and put right what a killed writer left."""
    from filelock import FileLock, Timeout

    if not is_local(target):
        yield
        return
    folder, _, name = target.rpartition("/")
    # A marker in place of a lock would outlive a killed job, and turn its own rerun away.
    lock = FileLock(f"{folder}/.{name}.lock", timeout=wait, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout as error:
        raise _other_writer(target) from error
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    else:  # Without a lock, a draft may be a live one.
        for earlier in _left_beside(target, "earlier"):
            remove(earlier) if os.path.exists(target) else os.rename(earlier, target)
        for draft in _left_beside(target, "partial"):
            remove(draft)
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()


def _inherit_permissions(draft: str, target: str) -> None:
    """Start an empty draft with the owner, mode and ACL of what it will replace, if anything."""
    if not (is_local(target) and os.path.exists(target)):
        return
    # It is private at first, since whoever opens it then could read it later.
    if os.path.isdir(target):
        os.mkdir(draft, 0o700)
    else:
        os.close(os.open(draft, os.O_CREAT | os.O_EXCL, 0o600))
    earlier = os.stat(target)
    for owner in (-1, earlier.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):  # Only a member may set the group, and only root the owner.
            os.chown(draft, owner, earlier.st_gid)
    with suppress(OSError):  # Some disks have no modes.
        shutil.copystat(target, draft)


def _check_unchanged(target: str, root: bytes | None) -> None:
    if _root_of(target) != root:
        raise _other_writer(target)


def _other_writer(target: str) -> InputError:
    return InputError(f"Another job is writing {redact(target)}. Wait, or choose another name.")


def _root_of(store: str) -> bytes | None:
    try:
        return read_bytes(f"{store}/zarr.json")
    except FileNotFoundError:
        return None


def _swap(draft: str, target: str) -> None:
    # A rename refuses to replace a full folder, so the earlier one steps aside first.
    earlier = beside(target, "earlier")
    with suppress(FileNotFoundError):
        os.rename(target, earlier)
    try:
        os.rename(draft, target)
    except BaseException:
        with suppress(OSError):
            os.rename(earlier, target)
        raise
    clear_away(earlier)


def _copy_over(draft: str, target: str) -> None:
    """Object stores cannot rename or lock. The target's root first names its writer, which turns
    rivals away and marks it unfinished, and the real root is copied last."""
    filesystem, source = locate(draft)
    place = locate(target)[1]
    paths = [
        path
        for path in with_retries(lambda: filesystem.find(source))
        if path != f"{source}/zarr.json"
    ]
    root = read_bytes(f"{draft}/zarr.json")
    # A store's place may be taken only by one of its kind, so the kind stays in sight.
    facts = {"format": json.loads(root)["attributes"].get("format"), "copy_of": redact(draft)}
    claim = json.dumps({"zarr_format": 3, "node_type": "group", "attributes": facts}).encode()
    try:
        write_bytes(f"{target}/zarr.json", claim)
        for name in set(names_in(target)) - {"zarr.json"}:
            remove(f"{target}/{name}")
        _check_unchanged(target, claim)
        copies = [place + path.removeprefix(source) for path in paths]
        with_retries(lambda: filesystem.copy(paths, copies))
        _check_unchanged(target, claim)
    except InputError:  # After any other error the draft stays: it is the one whole copy.
        clear_away(draft)
        raise
    write_bytes(f"{target}/zarr.json", root)
    for left in _left_beside(target, "partial"):
        clear_away(left)


def _left_beside(url: str, kind: str) -> list[str]:
    folder, _, name = url.rpartition("/")
    pattern = re.compile(rf"\.{kind}-\w{{8}}-{re.escape(name)}")
    with suppress(PermissionError):  # a folder that may be written but not listed
        return [f"{folder}/{left}" for left in names_in(f"{folder}/") if pattern.fullmatch(left)]
    return []
