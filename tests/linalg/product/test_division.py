"""Products on nine workers: the bits of one machine, for little traffic."""

import logging

import dask
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import dblock
from dblock.clustering.refinement import PoissonRule, refine
from dblock.linalg import as_operator
from dblock.linalg.operators import Precision
from dblock.runtime import copies
from dblock.runtime.job import job
from dblock.runtime.memory import Plan, Workload
from dblock.runtime.progress import Progress
from dblock.tall.array import Tall
from tests.graphs import planted, undirected
from tests.traffic import counted

WORKERS, SIZE, WIDTH = 9, 30_000, 16


def nine_workers():
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    options = {"processes": False, "threads_per_worker": 1, "set_as_default": False}
    return Client(n_workers=WORKERS, scheduler_kwargs={"dashboard": False}, **local, **options)


@pytest.fixture(scope="module")
def client():
    with nine_workers() as own:
        yield own


@pytest.fixture(autouse=True)
def _many_slabs(monkeypatch, caplog):
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**17)
    caplog.set_level(logging.INFO, "dblock")


def banded(reach=300):
    """Neighbours have near numbers, but for a weighted hub whose edges crowd several windows."""
    rng = np.random.default_rng(0)
    rows = rng.integers(SIZE - reach, size=4 * SIZE)
    band = undirected(rows, rows + rng.integers(1, reach, size=len(rows)), SIZE)
    far = rng.choice(np.arange(9000, 22_000), 3000, replace=False)
    hub = sparse.coo_array((rng.random(len(far)), (0 * far, far)), shape=band.shape)
    return (band + hub + hub.T).tocsr()


def shuffled():
    return planted(SIZE, 3, 30)[0]


def product(graph, client=None, scratch=None, plan=None):
    """A pass's result, and the copies of the float32 block that a worker receives in it."""
    with dask.config.set(scheduler=client), dblock.settings(scratch=scratch), job() as running:
        running.reserve(Workload(SIZE, 1))
        running.plan = plan or running.plan
        operator = as_operator(graph)
        x = Tall.random(operator.column_cuts, WIDTH, 0).keep()
        first = operator.apply(x, Precision.BFLOAT16).to_numpy()
        if client is None:
            return first, 0
        with counted(client, scratch) as found:
            operator.apply(x * 2, Precision.BFLOAT16).keep()
    del found["client"]
    return first, sum(own["network"] for own in found.values()) / WORKERS / x.nbytes


def test_a_graph_with_locality_is_sent_little_more_than_its_boundary(client, tmp_path, caplog):
    found, sent = product(banded(), client, tmp_path)
    assert (found == product(banded())[0]).all()
    assert "divided by rows" in caplog.text
    assert 0.005 < sent < 0.03  # All that others hold would be 0.44.


def test_shuffled_ids_are_divided_in_two_dimensions(client, tmp_path, caplog):
    found, sent = product(shuffled(), client, tmp_path)
    assert (found == product(shuffled())[0]).all()
    assert "two dimensions" in caplog.text
    assert sent == pytest.approx((0.5 * (WORKERS / 2 - 1) + 1.5) / WORKERS, rel=0.1)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (Plan(1), "two dimensions"),
        (Plan(1, panel=2**19), "in turn"),
        (Plan(1, panel=2**19, spills=True), "in turn"),
    ],
)
def test_a_weighted_bipartite_graph_has_the_same_bits_in_any_memory(
    client, tmp_path, caplog, plan, words
):
    matrix = sparse.random_array((SIZE // 2, SIZE), density=0.002, rng=0)
    graph = dblock.import_graph(matrix, tmp_path / "g.zarr")
    assert (product(graph, client, tmp_path / "scratch", plan)[0] == product(graph)[0]).all()
    assert words in caplog.text


def test_both_directions_and_complex_numbers_match_scipy(client):
    matrix = sparse.csr_array(sparse.triu(banded()) + sparse.eye_array(SIZE, k=-5000))
    x = np.random.default_rng(0).normal(size=(SIZE, 4)).view(complex)
    with dask.config.set(scheduler=client):
        operator = as_operator(matrix)
        found = (operator + 1j * operator.H) @ x
    np.testing.assert_allclose(found, (matrix + 1j * matrix.T) @ x, atol=2e-4)


def test_every_worker_finds_components(client, tmp_path):
    matrix = planted(SIZE, 3, 2)[0]
    with dask.config.set(scheduler=client), counted(client, tmp_path) as found:
        labels = dblock.as_graph(matrix).components()
    count, expected = connected_components(matrix)
    assert labels.max() + 1 == count == len(np.unique(labels.astype(int) * SIZE + expected))
    assert all(own["tasks"] for name, own in found.items() if name != "client")


def test_refinement_sends_only_the_labels_that_move(client, tmp_path):
    matrix, truth = planted(SIZE, 3, 12, mixing=0.3)
    graph, rng = dblock.import_graph(matrix, tmp_path / "g.zarr"), np.random.default_rng(0)
    start = np.where(rng.random(SIZE) < 0.05, rng.integers(3, size=SIZE), truth)

    def refined():
        with job() as running:
            return refine(start, PoissonRule.of(graph), np.random.default_rng(0)), running

    scratch = tmp_path / "scratch"
    with dask.config.set(scheduler=client), dblock.settings(scratch=scratch):
        with counted(client, scratch) as moved:
            found, running = refined()
        assert not copies.vectors
    assert (found.labels == refined()[0].labels).all()
    assert running.progress.passes >= 3
    assert moved["client"]["written"] < 1.1 * SIZE * (4 + 8)  # the labels and the degrees, once


def test_a_grid_outlives_a_worker(monkeypatch, caplog):
    order = np.random.default_rng(0).permutation(SIZE)
    graph = dblock.as_graph(planted(SIZE, 3, 40, mixing=0.1)[0][order][:, order])
    expected, count_pass = dblock.linalg.eigh(graph, 3, tol=0.01)[1], Progress.count_pass

    def losing_one(progress):
        count_pass(progress)
        if progress.passes == 3:
            client.sync(client.cluster.workers[4].close)

    monkeypatch.setattr(Progress, "count_pass", losing_one)
    with nine_workers() as client, dask.config.set(scheduler=client):
        assert np.array_equal(dblock.linalg.eigh(graph, 3, tol=0.01)[1], expected)
        assert len(client.nthreads()) == WORKERS - 1
    assert "two dimensions, among 9" in caplog.text
