"""What all six simulators promise."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dblock
from dblock import simulate
from dblock.errors import BudgetError, InputError
from tests.graphs import to_scipy

MODELS = ["dcsbm", "scbm", "ncsbm", "dsbm", "pabm", "spatial"]


def contents(store):
    return {p.relative_to(store): p.read_bytes() for p in store.rglob("*") if p.is_file()}


@pytest.mark.parametrize("model", MODELS)
def test_the_graph_is_simple_and_has_the_degree_asked_for(model):
    planted = getattr(simulate, model)(3001, 7, 30)
    graph, adjacency = planted.graph, to_scipy(planted.graph.adjacency)
    assert adjacency.nnz / 3001 == pytest.approx(30, rel=0.02)
    assert not graph.weighted
    assert not adjacency.diagonal().any()
    assert graph.directed == (model in ("scbm", "dsbm")) == bool((adjacency != adjacency.T).nnz)
    assert np.unique(planted.labels).tolist() == list(range(7))
    if model != "spatial":
        assert np.mean(np.diff(planted.labels) == 0) == pytest.approx(1 / 7, abs=0.03)


@pytest.mark.parametrize("model", ["scbm", "dsbm", "pabm", "spatial"])
def test_one_seed_gives_one_store_on_any_workers(model, on_cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("dblock.simulate.sampling.PART_EDGES", 10_000)

    def store(name, seed):
        getattr(simulate, model)(6000, 3, 10, store=tmp_path / name, random_state=seed)
        return contents(tmp_path / name)

    with on_cluster():
        distributed = store("cluster", 1)
    assert distributed == store("threads", 1)
    assert distributed != store("other", 2)


@settings(max_examples=60)
@given(st.sampled_from(MODELS), st.integers(2, 30), st.integers(1, 30), st.floats(0.5, 12))
def test_tiny_graphs_are_drawn_or_plainly_refused(model, n_nodes, n_clusters, degree):
    n_clusters = min(n_clusters, n_nodes)
    try:
        planted = getattr(simulate, model)(n_nodes, n_clusters, degree)
    except InputError as error:
        refusal = str(error)
    else:
        assert len(planted.labels) == planted.graph.n_nodes == n_nodes
        assert len(np.unique(planted.labels)) == n_clusters
        return
    assert re.search("at most|no edge", refusal)


@pytest.mark.parametrize("model", MODELS)
def test_the_degree_that_a_refusal_offers_is_reached(model):
    sample = getattr(simulate, model)
    options = {"ratio": 5} if model == "dsbm" else {}
    with pytest.raises(InputError, match="degree of at most") as refusal:
        sample(400, 4, 199 if model == "dsbm" else 390, **options)
    most = float(re.search(r"at most ([\d.]+),", str(refusal.value))[1])
    assert sample(400, 4, most, **options).graph.out_degrees.mean() == pytest.approx(most, rel=0.02)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("dcsbm", {"n_nodes": 1}, "number of nodes must be between 2"),
        ("dcsbm", {"n_nodes": 100.5}, "whole number"),
        ("dcsbm", {"n_clusters": 101}, "clusters must be between 1 and 100"),
        ("dcsbm", {"degree": 0}, "above 0"),
        ("dcsbm", {"degree": float("nan")}, "above 0"),
        ("dcsbm", {"degree": None}, "Give a degree"),
        ("dcsbm", {"mixing": 1.5}, "mixing must be between 0 and 1"),
        ("dcsbm", {"n_clusters": 100, "mixing": 0}, "allow no edge"),
        ("dcsbm", {"spread": 0.5}, "spread"),
        ("dcsbm", {"imbalance": float("inf")}, "imbalance"),
        ("dcsbm", {"random_state": -1}, "seed"),
        ("dcsbm", {"block_matrix": np.eye(3)}, r"shape \(2, 2\)"),
        ("dcsbm", {"block_matrix": [[1, 0], [1, 1]]}, "symmetric"),
        ("dcsbm", {"block_matrix": 5 * np.eye(2), "degree": None}, "above 1"),
        ("dcsbm", {"propensities": -np.ones(100)}, "not negative"),
        ("scbm", {"n_columns": 4}, "at most 4"),
        ("scbm", {"n_columns": 50, "movers": 0.1}, "movers"),
        ("scbm", {"n_column_clusters": 0}, "receiving clusters"),
        ("ncsbm", {"m1": 2}, "m1"),
        ("ncsbm", {"ratio": -1}, "ratio"),
        ("dsbm", {"degree": 50}, "at most 49.5"),
        ("dsbm", {"eta": 0.6}, "eta must be between 0 and 0.5"),
        ("dsbm", {"cycle": True}, "at least 3"),
        ("pabm", {"omega": 2}, "omega"),
        ("spatial", {"crossing": -1}, "crossing"),
    ],
)
def test_impossible_parameters_are_refused(model, arguments, message, tmp_path):
    arguments = {"n_nodes": 100, "n_clusters": 2, "degree": 5} | arguments
    with pytest.raises(InputError, match=message):
        getattr(simulate, model)(**arguments, store=tmp_path / "graph.zarr")
    assert not list(tmp_path.iterdir())


def test_a_model_too_large_for_the_budget_is_refused_before_it_is_drawn():
    with dblock.settings(memory="2GB"):
        with pytest.raises(BudgetError, match="memory="):
            simulate.dcsbm(2_000_000_000, 2, 5)
        with pytest.raises(BudgetError, match="memory="):
            simulate.pabm(1_000_000, 1000, 5)
