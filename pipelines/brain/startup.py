"""What a study needs before its first scan: its folder, its grid and its cluster."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
from filelock import FileLock, Timeout

import dblock
from dblock.errors import ClusterError, InputError


@contextmanager
def sole_study(folder: Path) -> Iterator[None]:
    """Two studies in one folder would mark each other's files as their own."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        with suppress(NotImplementedError):  # a file system without locks
            lock.acquire()
    except Timeout:
        raise InputError(f"Another study is running in {folder}. Wait, or change -o.") from None
    try:
        yield
    finally:
        lock.release()


def check_reference(reference: str, coordinates: str) -> None:
    """Place one node now, or every scan would be imported only to fail for the same reason."""
    corner = pa.table({"node": [0]} | {name.strip(): [0] for name in coordinates.split(",")})
    dblock.neuro.locate(corner, reference, coordinates=coordinates, units="voxel")


def connect(scheduler: str) -> Any:
    """A client of the scheduler at an address, or named in a scheduler file."""
    from distributed import Client

    is_file = Path(scheduler).is_file()
    if not is_file and ":" not in scheduler:
        raise ClusterError(f"{scheduler} is neither a scheduler file nor tcp://HOST:PORT.")
    try:
        return Client(scheduler_file=scheduler) if is_file else Client(scheduler)
    except (OSError, ValueError) as error:
        raise ClusterError(f"No scheduler answered at {scheduler}. Check that it runs.") from error
