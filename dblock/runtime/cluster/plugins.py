"""What a job sets on a cluster while it runs, and takes away when it ends or its client dies."""

import asyncio
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

LEAVING_SECONDS = 5.0  # A worker may be frozen.


@contextmanager
def one_blas_thread_on_workers(client: Any) -> Iterator[None]:
    """A plugin does it, so that a worker which joins later is limited before its first task."""
    from distributed import SchedulerPlugin, WorkerPlugin

    name, owner = f"dblock-{uuid.uuid4().hex}", client.id

    class OneBlasThread(WorkerPlugin):  # Local, so that it loads on a worker without dblock too.
        def setup(self, worker: Any) -> None:
            self.limits = ExitStack()
            with suppress(ImportError):
                import scipy.linalg  # noqa: F401  (Only a BLAS that is loaded can be limited.)

                from dblock.runtime import copies
                from dblock.runtime.blas import one_blas_thread

                self.limits.callback(copies.forget)
                self.limits.enter_context(one_blas_thread())

        def teardown(self, worker: Any) -> None:
            self.limits.close()

    class AfterClient(SchedulerPlugin):
        def remove_client(self, scheduler: Any, client: str) -> None:
            if client == owner:
                self.removal = asyncio.ensure_future(remove(scheduler))

    async def remove(dask_scheduler: Any) -> None:
        with suppress(ValueError):  # It is gone already.
            dask_scheduler.remove_plugin(name)
        with suppress(ValueError):
            await dask_scheduler.unregister_worker_plugin(None, name)

    async def leave() -> None:
        await client.run_on_scheduler(remove)

    try:
        client.register_plugin(AfterClient(), name=name)
        client.register_plugin(OneBlasThread(), name=name)
        yield
    finally:
        if client.status == "running":
            with suppress(Exception):
                client.sync(leave, callback_timeout=LEAVING_SECONDS)
