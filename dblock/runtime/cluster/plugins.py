"""What a job sets on a cluster while it runs, and takes away when it ends or its client dies."""

import asyncio
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

# Older releases of distributed need this imported, and do not import it, to send Arrow's arrays.
import pyarrow.fs  # noqa: F401

LEAVING_SECONDS = 5.0  # A worker may be frozen.
PLACED = "dblock-placed"  # the annotation of the tasks that a job has given workers


@contextmanager
def installed(client: Any) -> Iterator[None]:
    """Hold the workers' BLAS to one thread, and keep the job's tasks where they are placed.

    Plugins do it, so that a worker which joins later is limited before its first task.
    """
    from distributed import SchedulerPlugin, WorkerPlugin

    name, owner = f"dblock-{uuid.uuid4().hex}", client.id

    class OneBlasThread(WorkerPlugin):  # Local, so that it loads on a worker without dblock too.
        def setup(self, worker: Any) -> None:
            self.limits = ExitStack()
            with suppress(ImportError):
                import scipy.linalg  # noqa: F401  (Only a BLAS that is loaded can be limited.)

                from dblock.runtime import copies
                from dblock.runtime.blas import one_blas_thread
                from dblock.runtime.cluster.turns import end_idle_threads

                self.limits.callback(copies.forget)
                self.limits.callback(end_idle_threads)
                self.limits.enter_context(one_blas_thread())

        def teardown(self, worker: Any) -> None:
            self.limits.close()

    class OnScheduler(SchedulerPlugin):
        def start(self, scheduler: Any) -> None:
            self.tasks = scheduler.tasks

        def transition(self, key: Any, start: str, finish: str, *_: Any, **__: Any) -> None:
            # A task that is stolen drags its data after it, in this pass and in the next. So its
            # place binds once it is assigned, and is only a wish when its worker may be lost.
            task = self.tasks.get(key)
            if task is not None and (task.annotations or {}).get(PLACED):
                task.loose_restrictions = finish != "processing"
                if finish == "no-worker":  # Even a wish would keep it from a worker that joins.
                    task.worker_restrictions = None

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
        client.register_plugin(OnScheduler(), name=name)
        client.register_plugin(OneBlasThread(), name=name)
        yield
    finally:
        if client.status == "running":
            with suppress(Exception):
                client.sync(leave, callback_timeout=LEAVING_SECONDS)
