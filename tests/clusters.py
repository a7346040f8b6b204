"""Real ``distributed`` clusters for tests, on the loopback address."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def local_client(workers, **options):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, **options) as client,
    ):
        yield client


def threaded_client(workers, threads):
    """The client of workers within this process, which start at once."""
    from distributed import Client

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    return Client(processes=False, n_workers=workers, threads_per_worker=threads, **local)


class SeparateCluster:
    """``dask scheduler`` and ``dask worker`` as a user starts them, each in a folder of its own."""

    def __init__(self, folder, workers=2, **environment):
        from distributed import Client

        self.folder, self._environment, self._started = Path(folder), environment, []
        self.file = self.folder / "scheduler.json"
        try:
            self.scheduler = self._start("scheduler", "--port", "0")
            self.workers = [self.start_worker() for _ in range(workers)]
            until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
            self.client = Client(scheduler_file=self.file, set_as_default=False)
            self.await_workers(workers)
        except BaseException:
            self._stop_all()
            raise

    def start_worker(self, *wrapper, **environment):
        options = ("--no-nanny", "--nthreads", "1", "--local-directory", ".")
        return self._start("worker", *options, wrapper=wrapper, **environment)

    def await_workers(self, count):
        until(lambda: len(self.client.nthreads()) == count)

    @contextmanager
    def extra_worker(self, *wrapper, **environment):
        before = len(self.client.nthreads())
        worker = self.start_worker(*wrapper, **environment)
        try:
            self.await_workers(before + 1)
            yield worker
        finally:
            kill(worker)
            self.await_workers(before)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            self.client.close()
        finally:
            self._stop_all()

    def _start(self, role, *options, wrapper=(), **environment):
        home = self.folder / f"{role}-{len(self._started)}"
        home.mkdir(parents=True)
        command = [*wrapper, sys.executable, "-m", "dask", role, *options, "--host", "127.0.0.1"]
        command += ["--scheduler-file", self.file, "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        with open(home / "log", "w") as log:
            process = subprocess.Popen(
                command,
                cwd=home,
                env=os.environ | self._environment | environment,
                stdout=log,
                stderr=log,
            )
        self._started.append(process)
        return process

    def _stop_all(self):
        for process in self._started:
            kill(process)


def kill(process):
    process.kill()
    process.wait()


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s in vain.")
        time.sleep(0.01)
    return found
