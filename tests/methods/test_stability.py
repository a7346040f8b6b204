import io
from itertools import permutations

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from distributed import get_task_stream
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import dblock
from benchmarks.trust import stays
from dblock.cli.methods import ESTIMATORS
from dblock.errors import InputError
from dblock.methods import refits
from dblock.results.stability import stability_facts
from dblock.runtime.job import job
from tests.graphs import cliques, planted, real_edges, ring, spatial


def test_the_figures_are_those_of_their_definitions():
    graph = dblock.as_graph(cliques(3, 4))
    result = dblock.RegularizedSpectral(3).fit(graph).result_
    found = [
        np.array([2, 2, 2, 2, 0, 0, 0, 0, 1, 1, 1, 1]),  # the same clusters, numbered otherwise
        np.array([0, 0, 0, 1, 1, 1, 1, 1, 2, 2, 2, -1]),  # One node moves, and one is lost.
    ]
    each = (refits.Refit([labels], None) for labels in found)
    with job():
        stable = refits.with_stability(result, graph, lambda *_: next(each), 2, 0)
    assert stable.table["stability"].to_pylist() == [1, 1, 1, 0.3333, *[1] * 8]
    assert np.allclose(stable.describe()["stability"], [(1 + 3 / 4) / 2, (1 + 4 / 5) / 2, 1])
    rand = (1 + adjusted_rand_score(result.labels[:-1], found[1][:-1])) / 2
    assert stable.details["level_stability"].to_pylist() == [
        {"k": 3, "stability": pytest.approx(rand)}
    ]


@pytest.mark.filterwarnings("ignore:No edge has a reverse")
@pytest.mark.parametrize("method", ESTIMATORS)
def test_plain_clusters_are_stable_and_refits_change_nothing_else(method):
    matrix, labels = planted(120, 2, 30, mixing=0.1)
    matrix = dblock.simulate.dsbm(120, 2, 40).graph if method == "hermitian" else matrix
    inputs = {"covariates": labels.astype(str)} if method == "casc" else {}
    kind = getattr(dblock, ESTIMATORS[method])
    plain, model = (kind(2, stability=count).fit(matrix, **inputs) for count in (0, 1))
    assert plain.stability_ is None
    assert model.stability_.mean() > 0.9
    assert model.result_.table.drop_columns("stability").equals(plain.result_.table)
    assert np.array_equal(model.embedding_, plain.embedding_)
    assert (model.n_passes_, model.converged_) == (plain.n_passes_, plain.converged_)
    assert len(model.result_.notes) == len(plain.result_.notes)


def test_the_arcs_of_a_ring_are_not_stable():
    model = dblock.AutoSpectral(6, stability=4).fit(ring(300))
    assert np.mean(model.stability_ >= 0.9) < 0.5
    assert "none is safe" in str(model.result_)


def test_the_command_names_the_level_that_comes_back(command, edges):
    options = ["--undirected", "-k", "7", "--stability", "3", "--save", "r.zarr"]
    done = command("cluster", edges, *options)
    assert pd.read_csv(io.StringIO(done.stdout))["stability"].between(0, 1).all()
    assert "K to publish: 3, " in done.stderr
    assert str(dblock.open_result("r.zarr")) in done.stderr


@pytest.mark.parametrize(
    ("stabilities", "advice"),
    [
        ([0.85, 0.9, 0.5], "4, the finest level"),
        ([0.9, 0.85, 0.87], "4, as fitted; the finest level at which stability peaks"),
        ([0.9, 0.6, 0.5], "2, the finest level at which stability peaks, at 0.8 or more (0.90)"),
        ([0.3, 0.4, 0.7], "none is safe, since no level has a stability of 0.8. The best is K=8"),
    ],
)
def test_the_advice(stabilities, advice):
    levels = pa.table({"k": [2, 4, 8], "stability": stabilities})
    details = {"refits": 5, "stable_nodes": 0.5, "level_stability": levels, "linkage": None}
    assert stability_facts(details, 4)["K to publish"].startswith(advice)


def test_all_workers_refit_and_find_what_threads_do(on_cluster, monkeypatch):
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**14)
    graph, step, workers = dblock.as_graph(spatial(400, 20)), refits._step, set()
    expected = dblock.HierarchicalSpectral(stability=1).fit(graph).result_

    def watched(*arguments):
        with get_task_stream(client) as stream:
            state = step(*arguments)
        workers.update(task["worker"] for task in stream.data)
        return state

    monkeypatch.setattr(refits, "_step", watched)
    with on_cluster():
        client = dask.config.get("scheduler")
        found = dblock.HierarchicalSpectral(stability=1).fit(graph).result_
    assert workers == set(client.nthreads())
    assert found.table.equals(expected.table)
    assert found.details["level_stability"].equals(expected.details["level_stability"])


def test_refits_resume_from_a_checkpoint(tmp_path, monkeypatch):
    model, matrix = dblock.RegularizedSpectral(5, stability=2), spatial(200, 8)
    expected, step, taken = model.fit(matrix).stability_, refits._step, []

    def interrupted_once(*arguments):
        taken.append(arguments[-1].refits)
        if taken == [0, 1]:
            raise KeyboardInterrupt
        return step(*arguments)

    monkeypatch.setattr(refits, "_step", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(checkpoint=tmp_path).fit(matrix)
    assert np.array_equal(model.fit(matrix).stability_, expected)
    assert taken == [0, 1, 1]


@pytest.mark.parametrize("count", [-1, 0.5, "10"])
def test_a_count_that_is_none_is_refused(count):
    with pytest.raises(InputError, match="a number of refits"):
        dblock.AutoSpectral(stability=count).fit(cliques(2, 4))


def test_confidence_and_stability_foretell_which_of_the_larvas_neurons_move():
    graph = dblock.as_graph(real_edges("larva_brain"))
    fits = [dblock.AutoSpectral(stability=10, random_state=seed).fit(graph) for seed in range(4)]
    placed = fits[0].labels_ >= 0
    areas = [
        roc_auc_score(stays(first.labels_, second.labels_), first.confidence_[placed])
        for first, second in permutations(fits, 2)
    ]
    kept = [
        stays(first.labels_, second.labels_)[first.stability_[placed] >= 0.9].mean()
        for first, second in permutations(fits, 2)
    ]
    assert np.mean(fits[0].confidence_ > 0.99) < 0.05
    assert np.mean(areas) > 0.7
    assert np.mean(kept) > 0.9
