"""Workers that join while tasks wait, as when a batch system replaces them at their wall time."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from dask.task_spec import Task
from distributed import Client, get_worker

from dblock.runtime.job import job
from dblock.runtime.memory import Workload
from tests.clusters import threaded_client, until

KEYS = [("placed", number % 2, number) for number in range(6)]


def span():
    began = time.monotonic()
    time.sleep(0.05)
    return get_worker().name, began, time.monotonic()


@pytest.fixture
def cluster():
    with threaded_client(2, threads=1) as client:
        yield client.cluster


@contextmanager
def replacing_all_workers(cluster, monkeypatch, threads):
    """Once tasks have their places, every worker leaves. A new one joins when the tasks wait."""

    def get(client, *arguments, **named):
        cluster.scale(0)
        until(lambda: not cluster.scheduler.workers)
        futures = submit(client, *arguments, **named)
        replacing.append(pool.submit(replace, client, futures))
        return futures

    def replace(client, futures):
        until(lambda: len(cluster.scheduler.unrunnable) == len(KEYS))
        cluster.new_spec["options"]["nthreads"] = threads
        cluster.scale(1)
        try:
            until(lambda: all(future.done() for future in futures), 30)
        except TimeoutError:
            client.cancel(futures)  # The job would wait for ever.

    submit, replacing = Client.get, []
    monkeypatch.setattr(Client, "get", get)
    with ThreadPoolExecutor(1) as pool:
        yield
    replacing[0].result()


def test_a_new_worker_takes_over_and_runs_no_more_tasks_than_planned(cluster, monkeypatch):
    with job() as running, replacing_all_workers(cluster, monkeypatch, threads=4):
        spans = running.compute({key: Task(key, span) for key in KEYS}, KEYS)
    assert {name for name, _, _ in spans} == set(cluster.workers)
    assert max(sum(began <= at < ended for _, began, ended in spans) for _, at, _ in spans) == 1


def test_the_next_plan_has_a_new_workers_threads(cluster):
    with job() as running:
        cluster.new_spec["options"]["nthreads"] = 4
        cluster.scale(3)
        until(lambda: len(cluster.scheduler.running) == 3)
        running.map(abs, [1])
        running.regroup()
        running.reserve(Workload(nodes=1, task=1))
        assert running.plan.threads == 4
