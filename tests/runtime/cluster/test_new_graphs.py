"""Graphs that dblock makes itself, and types across graphs, are the same on a cluster."""

import dask
import numpy as np
import pandas as pd
import pytest

import dblock
from dblock.readers.points import blocks, neighbours
from tests import series, tractograms
from tests.brains import TRUTH, brain


def points(folder):
    rows = np.random.default_rng(0).normal(size=(2000, 6))
    return dblock.as_graph(rows, neighbors=5).to_scipy().indices


def parcels(folder):
    run = series.write(folder, "mgz", series.series())
    graph = dblock.as_graph(run, surface=series.write_meshes(folder))
    return np.append(graph.to_scipy().data, dblock.neuro.WardParcels(9).fit_predict(graph))


def streamlines(folder):
    file = tractograms.write(folder / "a.trk", tractograms.bundles(300), np.eye(4))
    return dblock.AutoSpectral(7).fit_predict(file)


def small_types(folder):
    return dblock.ConnectivityTypes().fit_predict(brain(1))


def names(folder):
    return dblock.classify(brain(2), pd.Series(TRUTH), known_graph=brain(1))["confidence"]


@pytest.mark.parametrize("job", [points, parcels, streamlines, small_types, names])
def test_a_separate_cluster_gives_the_result_of_threads(separate, job, tmp_path, monkeypatch):
    monkeypatch.setattr("dblock.runtime.job.INLINE_BYTES", 2**8)
    monkeypatch.setattr(neighbours, "CHEAP", 0)
    monkeypatch.setattr(blocks, "LEAST_ROWS", 500)
    with dask.config.set(scheduler=separate.client):
        found = job(tmp_path)
    assert np.array_equal(found, job(tmp_path))
