"""Fits on real ``distributed`` processes."""

import os
import signal

import numpy as np
import pytest

import dblock
from dblock.runtime.progress import Progress
from tests.clusters import local_client
from tests.graphs import planted, spatial


def test_one_seed_gives_one_result_on_threads_and_on_1_and_3_workers(monkeypatch, tmp_path):
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**17)
    monkeypatch.setattr("dblock.clustering.kmeans.SAMPLE_ROWS", 1000)  # so that dask-ml runs
    matrix = spatial(4000, 10)
    store = dblock.import_graph(matrix, tmp_path / "g.zarr")
    expected = dblock.RegularizedSpectral(7).fit(matrix)
    with local_client(1) as client:
        for workers, graph in (1, matrix), (3, store):
            client.cluster.scale(workers)
            client.wait_for_workers(workers)
            model = dblock.RegularizedSpectral(7).fit(graph)
            assert (model.embedding_ == expected.embedding_).all()
            assert (model.labels_ == expected.labels_).all()
    assert len(model.to_frame()) == 4000  # The model outlives its client.


def test_a_killed_worker_costs_a_few_passes(monkeypatch):
    from distributed.diagnostics.plugin import SchedulerPlugin

    class Gathers(SchedulerPlugin):
        finished = 0

        def transition(self, key, start, finish, *arguments, **options):
            self.finished += key[0].startswith("gather") and key[1] == 0 and finish == "memory"

    def count_pass(progress):
        progress.passes += 1
        if progress.passes == 30:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**16)
    matrix, gathers = spatial(3000, 6), Gathers()
    expected = dblock.linalg.eigh(matrix, 5, tol=1e-4)[1]
    monkeypatch.setattr(Progress, "count_pass", count_pass)
    with local_client(2) as client, dblock.runtime.job.job() as running:
        client.cluster.scheduler.add_plugin(gathers)
        vectors = dblock.linalg.eigh(matrix, 5, tol=1e-4)[1]
    assert (vectors == expected).all()
    assert 30 < running.progress.passes <= gathers.finished <= running.progress.passes + 12


def test_an_interrupt_leaves_the_client_usable(on_cluster, monkeypatch, tmp_path):
    def interrupt(progress):
        if progress.passes == 3:
            raise KeyboardInterrupt

    matrix, _ = planted(3000, 3, 30)
    with on_cluster(), dblock.settings(scratch=tmp_path):
        with monkeypatch.context() as patch:
            patch.setattr(Progress, "refresh", interrupt)
            with pytest.raises(KeyboardInterrupt):
                dblock.RegularizedSpectral(3).fit(matrix)
        assert np.bincount(dblock.RegularizedSpectral(3).fit_predict(matrix)).min() > 990
    assert not list(tmp_path.iterdir())
