"""What the user has said about resources. It lives in dask's configuration, under ``dblock``."""

import os
from typing import Any

import dask.config
from dask.utils import parse_bytes

from dblock.errors import InputError
from dblock.runtime.memory import machine_memory


def settings(
    *,
    memory: int | str | None = None,
    scratch: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    wait: float | None = None,
) -> dask.config.set:
    """Set dblock's resources from now on, or for the length of a ``with`` block.

    Parameters
    ----------
    memory : int or str, optional
        The peak resident memory of this process, or of each worker of a cluster, such as
        ``"4GB"``. By default, half of what the machine or its cgroup allows, and on a cluster
        70% of the smallest worker's limit.
    scratch : path or URL, optional
        A folder for temporary data, which every worker must see. By default, the system's.
    progress : bool, optional
        Whether to show progress. By default it shows in terminals and notebooks.
    wait : float, optional
        Seconds to wait for a scheduler's answer, and for its first worker. By default, 30.

    Examples
    --------
    >>> with settings(memory="4GB"):
    ...     memory_setting()
    4000000000
    """
    if wait is not None and not wait > 0:
        raise InputError(f"wait is a number of seconds above 0; it is {wait!r}.")
    given = {
        "dblock.memory": None if memory is None else _bytes(memory),
        "dblock.scratch": None if scratch is None else os.fspath(scratch),
        "dblock.progress": progress,
        "dblock.wait": wait,
    }
    return dask.config.set({key: value for key, value in given.items() if value is not None})


def setting(name: str) -> Any:
    """One of the values of `settings`, or None where the user has left it alone."""
    return dask.config.get(f"dblock.{name}", None)


def memory_setting() -> int | None:
    """The user's memory budget, in bytes."""
    memory = setting("memory")
    return None if memory is None else _bytes(memory)


def memory_budget() -> int:
    """The user's memory budget, or else half of what the machine allows."""
    return memory_setting() or machine_memory() // 2


def _bytes(size: int | str) -> int:
    try:
        count = parse_bytes(size)
    except (ValueError, TypeError, OverflowError):
        count = 0
    if count <= 0 or not any(character.isdigit() for character in str(size)):
        raise InputError(f"{size!r} is not an amount of memory. Write it like 4GB or 750MB.")
    return count
