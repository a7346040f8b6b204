"""Waiting for tasks on a cluster whose workers come and go, and whose scheduler may too.

``distributed`` itself computes again what a lost worker held. Here the user is told what is going
on, and a job that is stopped waits for its tasks, which would otherwise write to scratch space
that has been removed.
"""

import asyncio
import logging
import queue
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from dblock.errors import DblockError
from dblock.runtime.cluster.interrupts import HeldSignals
from dblock.runtime.cluster.preflight import Preflight, wait_seconds

CANCEL_SECONDS = 20.0  # SLURM and Kubernetes send SIGKILL 30 s after SIGTERM.
POLL_SECONDS = 0.1  # how long an interrupt may wait
_DESERTED = "The cluster has no workers left. The job goes on when one joins."
_RESUME = "Run the job again; with --checkpoint it resumes."

logger = logging.getLogger("dblock")


def await_tasks(
    checks: Preflight, signals: HeldSignals, futures: Sequence[Any], tick: Callable[[], None]
) -> None:
    """Return when all have finished, calling ``tick`` for each. On any error, none is running."""
    from distributed import KilledWorker

    client = checks.client
    try:
        for future in _finishing(client, signals, futures):
            if future.status not in ("finished", "pending", "lost"):
                future.result()
            tick()
    except BaseException as error:
        if is_cut_off(client, error):
            raise lost_scheduler() from error
        with suppress(Exception):
            _cancel(client, futures)
        if isinstance(error, Exception):
            checks.check_newcomers()  # A worker that is set up wrongly explains any error.
        if isinstance(error, KilledWorker):
            raise DblockError(
                "Workers died again and again on one task, most likely for lack of memory. Give "
                f"them more, or fewer threads, or lower --memory. {_RESUME}"
            ) from error
        raise
    checks.check_newcomers()


def is_cut_off(client: Any, error: BaseException) -> bool:
    """Whether an error comes of losing the scheduler, even for a moment."""
    cancelled = getattr(error, "reason", None) == "scheduler-connection-lost"
    return cancelled or (client.status != "running" and isinstance(error, Exception))


def lost_scheduler() -> DblockError:
    return DblockError(f"The connection to the scheduler was lost. See its log. {_RESUME}")


def _finishing(client: Any, signals: HeldSignals, futures: Sequence[Any]) -> Iterator[Any]:
    from distributed import as_completed

    distinct = set(futures)
    finished, left = as_completed(distinct, loop=client.loop).queue, len(distinct)
    quiet, told = 0.0, False
    while left:
        signals.check()
        try:
            future = finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            if (quiet := quiet + POLL_SECONDS) >= wait_seconds():
                deserted = not client.nthreads()
                if deserted and not told:
                    logger.warning(_DESERTED)
                quiet, told = 0.0, deserted
        else:
            left -= 1
            yield future


def _cancel(client: Any, futures: Sequence[Any]) -> None:
    async def cancel_and_wait() -> None:
        await client.cancel(futures)
        while True in (await client.run(_knows_any, keys, on_error="return")).values():
            await asyncio.sleep(0.02)

    keys = [future.key for future in futures]
    client.sync(cancel_and_wait, callback_timeout=CANCEL_SECONDS)  # A worker may be frozen.


def _knows_any(keys: list[Hashable], dask_worker: Any) -> bool:
    return any(key in dask_worker.state.tasks for key in keys)
