"""A job leaves a shared cluster, and the user's own process, as it found them."""

import signal
import time

import dask
import pytest
from dask.task_spec import Task
from distributed import Client, get_worker
from threadpoolctl import threadpool_info, threadpool_limits

import dblock
from dblock.runtime.blas import one_blas_thread
from dblock.runtime.cluster.plugins import installed
from dblock.runtime.job import job
from tests.clusters import threaded_client
from tests.graphs import planted


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def plugins(client):
    def names(dask_scheduler):
        every = *dask_scheduler.plugins, *dask_scheduler.worker_plugins
        return [name for name in every if name.startswith("dblock")]

    return client.run_on_scheduler(names)


@pytest.fixture
def client():
    with threaded_client(1, threads=4) as started:
        yield started


def test_fits_that_are_tasks_give_the_usual_labels(on_cluster):
    def fit(matrix):
        return dblock.AutoSpectral(3).fit_predict(matrix).tolist()

    scans = [planted(90, 3, 20, seed)[0] for seed in range(6)]
    with on_cluster():
        futures = dask.config.get("scheduler").map(fit, scans)
    assert [future.result(120) for future in futures] == list(map(fit, scans))


def test_overlapping_jobs_restore_the_blas_threads():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == {2}


def test_a_job_leaves_no_plugin_and_no_limit(client):
    with threadpool_limits(2, "blas"):
        with job():
            assert len(plugins(client)) == 2
        assert (plugins(client), blas_threads()) == ([], {2})


def test_nor_does_a_client_that_goes_away(client):
    with Client(client.scheduler.address, set_as_default=False) as guest:
        (held := installed(guest)).__enter__()
        assert plugins(client)
    deadline = time.monotonic() + 20
    while plugins(client) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert plugins(client) == []
    held.__exit__(None, None, None)


def test_the_plan_limits_the_tasks_that_run_on_a_worker(client):
    def span(_):
        began = time.monotonic()
        time.sleep(0.05)
        return began, time.monotonic()

    with job() as running:
        running.scheduler.throttle(2)
        spans = running.map(span, range(8))
    assert max(sum(began <= at < ended for began, ended in spans) for at, _ in spans) <= 2


@pytest.mark.parametrize("on_threads", [False, True])
def test_an_interrupt_within_a_finalizer_is_not_lost(client, on_threads):
    class Finalized:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def interrupted():
        with job() as running:
            Finalized()
            for _ in range(1000 if on_threads else 1):
                running.map(time.sleep, [0.01])
            pytest.fail("The job went on.")

    # Importing dask-jobqueue sets another handler, and a background job inherits none.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    place = dask.config.set(scheduler="threads" if on_threads else client)
    with place, pytest.raises(KeyboardInterrupt):
        interrupted()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert client.submit(abs, -1).result(20) == 1


def test_an_idle_worker_steals_no_task_that_has_its_place(on_cluster):
    def address():
        time.sleep(0.2)  # The scheduler looks for tasks to steal once a second.
        return get_worker().address

    keys = [("placed", 0, number) for number in range(8)]
    with on_cluster(), job() as running:
        assert len(set(running.compute({key: Task(key, address) for key in keys}, keys))) == 1
