import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock import SphericalMixture
from dblock.clustering.choose_k.elbows import elbows
from dblock.errors import InputError
from dblock.methods.embedding import adjacency_embedding
from dblock.methods.spherical.angles import angles
from dblock.runtime.job import job
from dblock.tall.array import Tall
from pipelines.spherical import draw
from tests.graphs import cliques, path, planted, real_edges, real_labels


@pytest.mark.parametrize(("k", "least_ari"), [(2, 0.66), (3, 0.86)])
def test_a_few_graphs_of_table_1a(k, least_ari):
    samples = [draw(k, seed) for seed in range(6)]
    models = [SphericalMixture().fit(sample.graph) for sample in samples]
    scores = [
        adjusted_rand_score(a.labels, b.labels_) for a, b in zip(samples, models, strict=True)
    ]
    assert sum(model.n_clusters_ == k for model in models) >= 4
    assert np.median(scores) >= least_ari  # Two of the six with K=2 have no signal.


@pytest.mark.parametrize("directed", [True, False])
def test_polblogs(directed):
    graph = dblock.as_graph(real_edges("polblogs"), directed=directed).largest_component()
    labels = SphericalMixture(2).fit_predict(graph)
    assert adjusted_rand_score(real_labels("polblogs", graph), labels) >= 0.78


@pytest.mark.parametrize(
    ("k", "degree", "model"),
    [
        (1, 20, {}),
        (4, 30, {"mixing": 0.05}),
        (3, 50, {"spread": 20, "imbalance": 4}),
        (9, 30, {"mixing": 0.3}),
    ],
)
def test_k_on_sparse_graphs(k, degree, model):
    sample = dblock.simulate.dcsbm(3000, k, degree, **model)
    fitted = SphericalMixture().fit(sample.graph)
    assert fitted.n_clusters_ == k
    assert adjusted_rand_score(sample.labels, fitted.labels_) > 0.85


def test_posteriors_tell_sure_labels_from_unsure():
    matrix, truth = planted(4000, 2, 12, mixing=0.55)
    model = SphericalMixture(2).fit(matrix)
    right = (model.labels_ == truth) == (np.mean(model.labels_ == truth) > 0.5)
    assert right[model.confidence_ > 0.99].mean() > 0.9
    assert right[model.confidence_ < 0.7].mean() < 0.7
    assert model.confidence_.mean() == pytest.approx(right.mean(), abs=0.1)
    assert (model.probabilities_.max(axis=1) == model.confidence_).all()


def test_the_papers_form_takes_the_least_bic_of_the_whole_grid():
    model = SphericalMixture(robust=False, n_components=5, max_clusters=4).fit(draw(2, 0).graph)
    table = model.bic_.to_pandas()
    assert len(table) == 4 * 4
    best = table.loc[table["bic"].idxmin()]
    assert (best["d"], best["k"], best["chosen"]) == (model.n_angles_, model.n_clusters_, True)


def test_the_angles_are_equations_3_1_and_3_2():
    x = np.random.default_rng(0).normal(size=(50, 5)).astype(np.float32)
    x[:, 0] = abs(x[:, 0])
    theta = 2 * np.arccos(x / np.sqrt(np.cumsum(x**2, axis=1)).clip(abs(x)))[:, 1:]
    theta[:, 0] /= 2
    with job():
        found = angles(Tall.of(x, (0, 50))).to_numpy()
    np.testing.assert_allclose(found + np.array([0.5, 1, 1, 1]) * np.pi, theta, atol=1e-4)


def test_an_elbow_has_the_greatest_profile_likelihood():
    values = -np.sort(-np.random.default_rng(0).lognormal(size=25))

    def likelihood(rest, cut):
        errors = np.concatenate([part - part.mean() for part in np.split(rest, [cut])])
        return stats.norm.logpdf(errors, 0, errors.std()).sum()

    start = 0
    for elbow in elbows(values, 3):
        rest = values[start:]
        assert elbow - start == max(range(1, len(rest)), key=lambda cut: likelihood(rest, cut))
        start = elbow


@pytest.mark.parametrize("kind", ["undirected", "directed", "bipartite"])
def test_the_embedding_gives_the_best_low_rank_matrix(kind):
    rng = np.random.default_rng(0)
    dense = rng.poisson(np.kron([[1, 9], [9 if kind == "undirected" else 5, 1]], np.ones((30, 30))))
    dense = {"undirected": dense + dense.T, "directed": dense, "bipartite": dense[:, :50]}[kind]
    x = adjacency_embedding(dblock.as_graph(dense), 2)
    u, s, vt = np.linalg.svd(dense)
    left, right = {
        "undirected": (x, x[:, :2] * [1, -1]),
        "directed": (x[:, :2], x[:, 2:]),
        "bipartite": (x[:60], x[60:]),
    }[kind]
    np.testing.assert_allclose(left @ right.T, u[:, :2] * s[:2] @ vt[:2], atol=0.02)
    np.testing.assert_allclose((left**2).sum(axis=0), s[:2], rtol=1e-3)


def test_each_side_of_a_bipartite_graph_has_its_own_k():
    sample = dblock.simulate.scbm(600, 2, 90, n_columns=900, n_column_clusters=3, spread=2)
    model = SphericalMixture().fit(sample.graph)
    assert adjusted_rand_score(sample.labels, model.labels_[:600]) > 0.95
    assert adjusted_rand_score(sample.column_labels, model.labels_[600:]) > 0.85
    assert model.bic_.to_pandas().query("chosen").set_index("side")["k"].to_dict() == {
        "row": 2,
        "column": 3,
    }
    assert not model.probabilities_[:600, 2].any()


def test_directed_roles():
    sample = dblock.simulate.scbm(900, 3, 40)
    for role, truth in {"send": sample.labels, "receive": sample.column_labels}.items():
        labels = SphericalMixture(3, role=role).fit_predict(sample.graph)
        assert adjusted_rand_score(truth, labels) > 0.95
    cycle = dblock.simulate.dsbm(900, 3, 30, cycle=True)
    assert adjusted_rand_score(cycle.labels, SphericalMixture().fit_predict(cycle.graph)) > 0.95


@pytest.mark.parametrize(("count", "size"), [(1, 10), (1, 30), (2, 3), (2, 14), (3, 5), (8, 30)])
def test_separate_cliques(count, size):
    for k in (None, count):
        labels = SphericalMixture(k).fit_predict(cliques(count, size))
        assert (labels == np.repeat(range(count), size)).all()


def test_isolated_nodes_and_fragments_are_unplaced():
    matrix, truth = planted(400, 2, 30)
    graph = sparse.block_diag([matrix, cliques(1, 12), np.zeros((2, 2))], format="csr")
    model = SphericalMixture(2, n_components=8).fit(graph)
    assert (model.labels_[400:] == -1).all()
    assert not model.probabilities_[400:].any()
    assert adjusted_rand_score(truth, model.labels_[:400]) > 0.9


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize(("size", "k"), [(2, None), (2, 1), (2, 2), (3, None), (5, 5)])
def test_tiny_graphs(size, k, robust):
    labels = SphericalMixture(k, robust=robust).fit_predict(path(size))
    assert sorted(set(labels)) == list(range(k or labels.max() + 1))


def test_the_limit_on_k_is_reported():
    model = SphericalMixture(max_clusters=3).fit(planted(600, 3, 40)[0])
    assert "--max-clusters" in model.result_.notes[-1]


@pytest.mark.parametrize(
    "options",
    [
        {"role": "sender"},
        {"max_clusters": 0},
        {"n_components": 7},
        {"n_components": 3, "n_angles": 3},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError, match=list(options)[-1]):
        SphericalMixture(**options).fit(cliques(2, 3))


def test_one_result_on_threads_and_on_a_cluster(small_slabs, on_cluster, monkeypatch):
    monkeypatch.setattr("dblock.methods.spherical.choice.SAMPLE_ROWS", 1500)
    matrix, model = planted(2400, 3, 20)[0], SphericalMixture(n_components=4, tol=0.1)
    here = pickle.loads(pickle.dumps(clone(model).fit(matrix)))
    with on_cluster():
        there = model.fit(matrix)
    assert here.bic_.equals(there.bic_)
    assert (here.labels_ == there.labels_).all()
    assert here.n_clusters_ == 3


def test_a_checkpoint_gives_the_same_labels(tmp_path):
    matrix, model = planted(600, 3, 30)[0], SphericalMixture(3, checkpoint=tmp_path / "saved")
    first, again = (clone(model).fit(matrix) for _ in range(2))
    assert again.n_passes_ < first.n_passes_
    assert (again.probabilities_ == first.probabilities_).all()


def test_the_commands(command):
    command("simulate", "scbm", "g.zarr", "--nodes", 600, "-k", 3, "--degree", 40)
    options = "--role", "send", "--n-components", 6, "--n-angles", 2, "--max-clusters", 5
    done = command("cluster", "g.zarr", "--method", "spherical", *options, "--save", "r", "--json")
    assert json.loads(done.stdout)["k"] == 3
    details = dblock.open_result("r").details
    assert (len(details["bic"]), details["probabilities"].shape) == (5, (600, 3))
    command("embed", "g.zarr", "-d", 3, "--matrix", "adjacency", "-o", "x.csv")
    expected = adjacency_embedding(dblock.open_graph("g.zarr"), 3)
    np.testing.assert_allclose(pd.read_csv("x.csv", index_col="node"), expected, atol=1e-6)
