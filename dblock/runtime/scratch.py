"""Temporary space that every worker can reach."""

import hashlib
import os
import re
import shutil
import tempfile
import uuid
import weakref
from contextlib import suppress
from functools import cache
from pathlib import Path

from dblock.errors import BudgetError, InputError
from dblock.runtime.memory import format_size
from dblock.runtime.settings import setting
from dblock.storage import files
from dblock.storage.urls import redact, redact_text


class Scratch:
    """A private folder, removed on `close`, with the last reference to it, or at exit."""

    def __init__(self) -> None:
        self.root = _root()
        files.check_literal(self.root)
        self.url = f"{self.root}/dblock-{_owner()}-{os.getpid()}-{uuid.uuid4().hex[:12]}"
        self._finalizer = weakref.finalize(self, files.discard, self.url)
        try:
            _clear_abandoned(self.root)
            if not setting("scratch"):  # Everyone on the machine can look into the system's.
                os.mkdir(self.url, 0o700)
            files.write_bytes(f"{self.url}/probe", self.url[-12:].encode())
        except OSError as error:
            with suppress(OSError):
                self.close()
            raise unwritable(self.root, error) from error

    def close(self) -> None:
        if self._finalizer.detach():
            files.remove(self.url)
            if files.is_local(self.root):  # A killed job's last task may have written since.
                _clear_abandoned(self.root)

    def new(self, kind: str) -> str:
        """A URL that nothing uses yet."""
        return f"{self.url}/{kind}-{uuid.uuid4().hex[:12]}"

    def check_room(self, needed: int) -> None:
        """Refuse a job that would fill the disk. Object stores are taken to have room."""
        if not files.is_local(self.url) or _file_system(self.root) == "ramfs":  # It has no size.
            return
        if needed > (free := shutil.disk_usage(self.url).free):
            raise BudgetError(
                f"This job needs about {format_size(needed)} of scratch space, and {self.root} "
                f"has {format_size(free)} free. Free some, or choose another disk with --scratch."
            )


class Folder:
    """A folder in scratch that goes with the last reference to it."""

    def __init__(self, url: str) -> None:
        self.url = url
        weakref.finalize(self, files.discard, url)


def clear_after_kills() -> None:
    """Clear up in a process that may need no `Scratch` of its own. It looks once."""
    if "://" not in (setting("scratch") or ""):
        with suppress(InputError):  # A bad name is for the job that needs the space to refuse.
            _clear_once(_root())


def local_root() -> str:
    """The folder for temporary files that only this process reads."""
    root = _root() if files.is_local(_root()) else tempfile.gettempdir()
    with suppress(OSError):  # Writing there will tell why.
        os.makedirs(root, exist_ok=True)
    return root


def unwritable(root: str, error: OSError) -> InputError:
    return InputError(
        f"Cannot write to the scratch space {redact(root)}: "
        f"{error.strerror or redact_text(str(error))}. Choose another with --scratch."
    )


def scratch_is_memory() -> bool:
    """Whether the scratch space is no disk, so that what it holds counts against the budget."""
    return files.is_local(root := _root()) and _file_system(root) in ("tmpfs", "ramfs")


def scratch_bytes() -> int:
    """What this process's jobs and temporary stores hold in the scratch space."""
    filesystem, root = files.locate(_root())
    ours = (name for name in files.names_in(root) if f"-{_owner()}-{os.getpid()}-" in name)
    total = 0
    for name in ours:
        with suppress(FileNotFoundError):  # Another job may be clearing it.
            total += filesystem.du(f"{root}/{name}")
    return total


def _root() -> str:
    return files.absolute(setting("scratch") or tempfile.gettempdir())


@cache
def _file_system(folder: str) -> str:
    """The type of the file system that a local folder is on, or would be."""
    import psutil

    mounted = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    place = Path(folder).resolve()
    return next((mounted[above] for above in (place, *place.parents) if above in mounted), "")


def _owner() -> str:
    """A name for this user among the processes that share this one's ids: one boot of one
    machine, and one container. Where that cannot be told, a name that nothing else has."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        owner = f"{boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        owner = uuid.uuid4().hex
    return hashlib.sha256(owner.encode()).hexdigest()[:12]


def _clear_abandoned(root: str) -> None:
    """Remove the scratch space of processes that were killed before they could."""
    import psutil

    pattern = re.compile(rf"dblock-{_owner()}-(\d+)-\w{{12}}")
    with suppress(OSError):  # Another job may be clearing it too.
        for match in filter(None, map(pattern.fullmatch, files.names_in(root))):
            if not psutil.pid_exists(int(match[1])):
                files.remove(f"{root}/{match[0]}")


_clear_once = cache(_clear_abandoned)
