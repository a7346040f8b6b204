"""A job that is stopped does not wait for its long tasks to finish."""

import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from dask.task_spec import Task

import dblock
from dblock.clustering.centres import lloyd, spread_start
from dblock.methods.pabm.omp import Pursuit, Vectors
from dblock.methods.spherical.mixture import expected_sums
from dblock.readers.inputs import File
from dblock.readers.text.lines import Lines
from dblock.runtime.job import job
from dblock.runtime.stops import check_stop, stop_when
from dblock.tall.blocks import Call, evaluate
from tests.clusters import threaded_client
from tests.graphs import cliques

POINTS = np.random.default_rng(0).normal(size=(20, 3)).astype(np.float32)
ATOMS = Vectors.of_unit_rows(POINTS)


@pytest.mark.parametrize("where", ["threads", "cluster", "throttled worker"])
def test_a_running_task_ends_before_its_job_does(where, on_cluster, tmp_path):
    def task(is_long):
        if not is_long:
            deadline = time.monotonic() + 20
            while not (tmp_path / "began").exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            raise ZeroDivisionError
        (tmp_path / "began").touch()
        try:
            for _ in range(3000):
                check_stop()
                time.sleep(0.01)
        except Exception:
            (tmp_path / "stopped").touch()
            raise

    place = {
        "threads": lambda: dask.config.set(num_workers=2),
        "cluster": on_cluster,
        "throttled worker": lambda: threaded_client(1, threads=4),
    }[where]
    keys = [("task", 0), ("task", 1)]  # The number chooses the worker.

    def fail():
        with job() as running:
            running.scheduler.throttle(2)
            running.compute({key: Task(key, task, key[1]) for key in keys}, keys)

    with place(), pytest.raises(ZeroDivisionError):
        fail()
    assert (tmp_path / "stopped").exists()


@pytest.mark.parametrize(
    "work",
    [
        partial(Pursuit([lambda: ATOMS], 3, 2).solve, ATOMS, np.arange(20)),
        partial(lloyd, POINTS, POINTS[:2]),
        partial(spread_start, POINTS, 2, np.random.default_rng(0)),
        partial(expected_sums, [POINTS], SimpleNamespace(sums=POINTS)),
        partial(evaluate, Call(int)),
        lambda: dblock.as_graph(cliques(2, 3)).adjacency.slab(0, 1),
        lambda: list(Lines(File(__file__, "a file", 1), "utf-8").blocks()),
    ],
)
def test_each_long_loop_looks_for_a_stop(work):
    (stopped := threading.Event()).set()
    with ThreadPoolExecutor(1, "", stop_when, (stopped,)) as pool:
        assert isinstance(pool.submit(work).exception(), CancelledError)
