"""``--workers``: the cluster that the command starts for itself."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask.config
from dask.system import CPU_COUNT

from dblock.runtime.memory import machine_memory
from dblock.runtime.settings import memory_setting, settings

# Ctrl-C reaches every process of the terminal's job. The command closes its workers itself.
_IGNORE_INTERRUPTS = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


@contextmanager
def start_local(workers: int) -> Iterator[Any]:
    """Worker processes that share the machine's cores, and listen on loopback alone."""
    from distributed import Client, LocalCluster

    budget = memory_setting() or machine_memory() // (2 * workers)
    with (
        settings(memory=budget),
        dask.config.set({"distributed.scheduler.http.routes": []}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=max(CPU_COUNT // workers, 1),
            memory_limit=None,  # The plan keeps the budget; a worker's own spilling would fight it.
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            preload=[_IGNORE_INTERRUPTS],
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client
