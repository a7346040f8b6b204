"""Near the budget, freed memory goes back to the system at once.

glibc keeps freed arrays of up to 32 MB for reuse, in each thread. That is faster, but it can hold
a hundred megabytes and more, which no plan counts. Other C libraries are left as they are.
"""

import ctypes
import os
from functools import cache
from typing import Any

NEAR, NEAREST = 400_000_000, 100_000_000  # bytes under the budget
# From these sizes on, an array has pages of its own, which go when it does.
USUAL, THRIFTY, THRIFTIEST = 2**25, 2**22, 2**20
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's numbers for its settings

is_own_process = False
"""Set by the command. `relax` then does nothing, since outputs are written after the job ends."""


def keep_within(budget: int) -> bool:
    """Be the thriftier the nearer this process is to a budget. Say whether it is near at all."""
    if _glibc() is None:
        return False
    room = budget - _process(os.getpid()).memory_info().rss
    if room < NEAREST:
        _set(THRIFTIEST)
        _glibc().malloc_trim(0)
    elif room < NEAR:
        _set(THRIFTY)
    return bool(room < NEAR)


def relax() -> None:
    """Return to the setting that glibc reaches by itself in any process with large arrays."""
    if not is_own_process:
        _set(USUAL)


def _set(threshold: int) -> None:
    _glibc().mallopt(_MMAP_THRESHOLD, threshold)
    _glibc().mallopt(_TRIM_THRESHOLD, 2 * threshold)


@cache
def _process(pid: int) -> Any:
    import psutil

    return psutil.Process(pid)


@cache
def _glibc() -> Any:
    """None too if someone has tuned it, as dask does for the workers that it starts."""
    import psutil

    if os.name != "posix" or not hasattr(library := ctypes.CDLL(None), "gnu_get_libc_version"):
        return None
    # glibc goes by the environment that the process began with. A local cluster changes
    # `os.environ` later, for its workers' sake.
    tuned = {"MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_"} & set(psutil.Process().environ())
    return None if tuned else library
