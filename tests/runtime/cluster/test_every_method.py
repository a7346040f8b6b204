"""One seed gives one result: on threads, on a separate cluster, and across an interruption."""

from functools import cache

import dask
import numpy as np
import pytest

import dblock
from dblock.cli.methods import ESTIMATORS
from dblock.resume.states import SavedLoop
from tests.graphs import planted, to_scipy

pytestmark = pytest.mark.filterwarnings("ignore:No edge has a reverse")


class Killed(Exception):
    pass


@pytest.fixture(autouse=True)
def _four_slabs(monkeypatch):
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**14)
    monkeypatch.setattr("dblock.runtime.job.INLINE_BYTES", 2**10)  # Labels go through scratch.


@cache
def inputs_for(method):
    if method in ("disim", "hermitian"):
        graph = dblock.simulate.dsbm(400, 2, 20, random_state=0).graph
        return to_scipy(graph.adjacency), {}
    matrix, labels = planted(400, 2, 24)
    covariates = np.random.default_rng(0).normal(labels[:, None], 1, (400, 2))
    return matrix, {"covariates": covariates} if method == "casc" else {}


def fit(method, **parameters):
    matrix, inputs = inputs_for(method)
    return getattr(dblock, ESTIMATORS[method])(2, **parameters).fit(matrix, **inputs).result_


unbroken = cache(fit)


def assert_same(found, expected):
    assert found.table.equals(expected.table)
    assert np.array_equal(found.embedding, expected.embedding)


@pytest.mark.parametrize("method", ESTIMATORS)
def test_a_separate_cluster_gives_the_result_of_threads(separate, method):
    with dask.config.set(scheduler=separate.client):
        found = fit(method)
    assert_same(found, unbroken(method))


@pytest.mark.parametrize("method", ESTIMATORS)
def test_a_fit_that_is_killed_again_and_again_ends_the_same(method, monkeypatch, tmp_path):
    def save_and_die(loop, state):
        save(loop, state)
        saved.append(f"{loop.url}/{loop.steps}")
        if len(saved).bit_count() == 1:  # after the steps 1, 2, 4, 8, ...
            raise Killed

    save, saved, found = SavedLoop.save, [], None
    monkeypatch.setattr(SavedLoop, "save", save_and_die)
    while found is None:
        try:
            found = fit(method, checkpoint=tmp_path)
        except Killed:
            continue
    assert len(set(saved)) == len(saved) > 0  # No saved step was taken twice.
    assert_same(found, unbroken(method))
    assert found.converged == unbroken(method).converged
