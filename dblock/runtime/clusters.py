"""Clients for the command: of a local cluster that it starts, or of one that is running."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask.config
from dask.system import CPU_COUNT

from dblock.errors import ClusterError
from dblock.runtime.memory import machine_memory
from dblock.runtime.preflight import wait_seconds
from dblock.runtime.settings import memory_setting, settings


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
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextmanager
def connect(scheduler: str) -> Iterator[Any]:
    """A client of the scheduler at an address, or named in a scheduler file."""
    from distributed import Client

    is_file = os.path.exists(scheduler)
    if not is_file and ":" not in scheduler:
        raise ClusterError(
            f"{scheduler} is neither a scheduler file nor an address such as tcp://host:8786."
        )
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        client = Client(timeout=wait_seconds(), **where)
    except (OSError, ValueError) as error:
        raise ClusterError(
            f"No scheduler answered at {scheduler} within {wait_seconds():g} s. Check the address, "
            "and that `dask scheduler` is running there."
        ) from error
    with client:
        yield client
