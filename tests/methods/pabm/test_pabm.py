import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock import SparseSubspace
from dblock.errors import InputError
from dblock.methods.pabm.problem import choose_dictionary
from dblock.runtime.memory import Plan
from tests.graphs import cliques, planted, real_edges, real_labels
from tests.methods.pabm.popularity import misplaced, popular, rank_one_blocks, with_weights

FORMS = pytest.mark.parametrize("dictionary", ["columns", "embedding"])


def real_binary(name):
    return dblock.as_graph(real_edges(name)).with_weights("binary")


def test_butterfly_has_four_clusters_that_are_its_species():
    graph = real_binary("butterfly")
    species = real_labels("butterfly", graph)
    kept = np.isin(species, [2, 4, 6, 9])
    model = SparseSubspace(refine=False).fit(graph.subgraph(kept))
    assert (model.n_clusters_, model.dictionary_) == (4, "columns")
    assert adjusted_rand_score(species[kept], model.labels_) >= 0.70


def test_coactivation_has_six_clusters_and_the_papers_error():
    model = SparseSubspace(refine=False).fit(real_binary("coactivation"))
    assert (model.n_clusters_, model.dictionary_) == (6, "columns")
    assert model.squared_error_ / 638**2 == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize(("omega", "refine"), [(0.9, False), (0.5, True)])
def test_the_papers_simulation(omega, refine):
    graphs = (popular(840, 4, omega, seed) for seed in range(5))
    model = SparseSubspace(4, refine=refine)
    assert np.mean([misplaced(truth, model.fit_predict(a)) for a, truth in graphs]) <= 0.02


@FORMS
def test_unbalanced_blocks(dictionary):
    matrix, truth = popular(840, 4, 0.9, shares=[0.1, 0.2, 0.3, 0.4])
    assert misplaced(truth, SparseSubspace(4, dictionary=dictionary).fit_predict(matrix)) <= 0.02


@pytest.mark.parametrize(("k", "dictionary"), [(3, "embedding"), (5, "columns")])
def test_k_is_chosen_by_the_penalized_error(k, dictionary):
    matrix, _ = popular(840, k, 0.9)
    model = SparseSubspace(dictionary=dictionary, refine=False).fit(matrix)
    assert model.n_clusters_ == k
    assert list(model.criterion_) == list(range(2, k + 4))
    penalty = matrix.mean() * 840 * k * np.sqrt(np.log(840) * np.log(k) ** 3)
    assert model.criterion_[k] == pytest.approx(model.squared_error_ + penalty, rel=1e-3)


@pytest.mark.parametrize(("k", "omega"), [(2, 0.5), (2, 0.9), (3, 0.9)])
def test_the_scalable_form_holds_thin_subspaces_together(k, omega):
    matrix, truth = popular(840, k, omega)
    model = SparseSubspace(k, dictionary="embedding", refine=False)
    assert misplaced(truth, model.fit_predict(matrix)) <= 0.01


def test_the_scalable_form_succeeds_where_spectral_clustering_does_not():
    planted = dblock.simulate.pabm(20_000, 4, 100, omega=0.8)
    model = SparseSubspace(4, refine=False).fit(planted.graph)
    assert model.dictionary_ == "embedding"
    assert misplaced(planted.labels, model.labels_) <= 0.03
    assert (
        misplaced(planted.labels, dblock.RegularizedSpectral(4).fit_predict(planted.graph)) > 0.15
    )


@pytest.mark.parametrize(
    ("size", "degree", "k", "asked", "chosen"),
    [
        (400, 60, 4, "auto", "columns"),
        (400, 20, 4, "auto", "embedding"),
        (400, 20, 11, "auto", "columns"),
        (6000, 200, 4, "auto", "embedding"),
        (400, 20, 4, "columns", "columns"),
    ],
)
def test_the_form_follows_size_and_density(size, degree, k, asked, chosen):
    assert choose_dictionary(dblock.as_graph(planted(size, 4, degree)[0]), k, asked)[0] == chosen


@pytest.mark.parametrize("weighted", [False, True])
def test_probabilities_and_error_are_those_of_the_dense_estimate(weighted):
    matrix = np.pad(popular(200, 2, 0.9)[0], (0, 1))
    matrix = with_weights(matrix) if weighted else matrix
    model = pickle.loads(pickle.dumps(clone(SparseSubspace(2)).fit(matrix)))
    expected, nodes = rank_one_blocks(matrix, model.labels_), np.arange(201)
    assert model.squared_error_ == pytest.approx(((expected - matrix) ** 2).sum(), rel=1e-5)
    expected = expected if weighted else expected.clip(max=1)
    np.testing.assert_allclose(model.probabilities(nodes[:, None], nodes), expected, atol=2e-3)
    assert model.probabilities(3, 4) == pytest.approx(expected[3, 4], abs=2e-3)
    for rows in ([201, 0], [-1, 0], ["a", "b"], [0, 1, 2]):
        with pytest.raises(InputError):
            model.probabilities(rows, [0, 1])


@FORMS
def test_equal_columns_empty_ones_and_a_fragment(dictionary):
    matrix, truth = popular(500, 3, 0.9)
    order = np.r_[:500, :60, [0] * 10]
    whole = sparse.block_diag([matrix[np.ix_(order, order)], cliques(1, 3), np.zeros((4, 4))])
    labels = SparseSubspace(3, dictionary=dictionary, refine=False).fit_predict(whole)
    assert misplaced(truth[order], labels[:570]) <= 0.04
    assert (labels[:570] == labels[order]).all()
    assert (labels[570:] == -1).all()


@FORMS
@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize(
    "matrix",
    [cliques(4, 4), cliques(5, 4), np.kron(1 - np.eye(3), np.ones((4, 4)))],
    ids=["n is K squared", "n is less", "equal columns only"],
)
def test_groups_of_four(matrix, dictionary, refine):
    size = matrix.shape[0]
    labels = SparseSubspace(size // 4, dictionary=dictionary, refine=refine).fit_predict(matrix)
    np.testing.assert_array_equal(labels, np.arange(size) // 4)


@settings(max_examples=15)
@given(st.integers(2, 10), st.floats(0.1, 1), st.integers(0, 99), st.data())
def test_any_small_graph_gives_labels_or_a_clear_error(size, density, seed, data):
    upper = np.triu(np.random.default_rng(seed).random((size, size)) < density)
    upper[0, 1] = True
    matrix = (upper | upper.T).astype(float)
    k = data.draw(st.none() | st.integers(1, size))
    dictionary = data.draw(st.sampled_from(["auto", "embedding"]))
    try:
        model = SparseSubspace(k, dictionary=dictionary).fit(matrix)
    except InputError as error:
        assert "RegularizedSpectral" in str(error)  # noqa: PT017
        return
    assert 1 <= model.n_clusters_ <= (k or size)
    assert (model.labels_[matrix.sum(axis=0) == 0] == -1).all()
    assert model.popularities_.shape == (size, model.n_clusters_)
    error = ((rank_one_blocks(matrix, model.labels_) - matrix) ** 2).sum()
    assert model.squared_error_ == pytest.approx(error, abs=0.01)


def test_a_directed_graph_is_taken_with_its_transpose():
    matrix = popular(300, 2, 0.9)[0]
    model, expected = SparseSubspace(2).fit(np.triu(matrix)), SparseSubspace(2).fit(matrix)
    np.testing.assert_array_equal(model.labels_, expected.labels_)
    assert model.squared_error_ == pytest.approx(expected.squared_error_)
    assert "A + Aᵀ" in model.result_.notes[0]


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.ones((3, 4)), {}, "bipartite"),
        (np.eye(4) - 1, {}, "negative"),
        (cliques(2, 4), {"dictionary": "rows"}, "'columns' or 'embedding'"),
        (cliques(5, 2), {}, "neighbour in common"),
    ],
)
def test_what_cannot_be_fitted_is_refused(matrix, options, message):
    with pytest.raises(InputError, match=message):
        SparseSubspace(2, **options).fit(matrix)


@FORMS
def test_a_cluster_gives_the_same_fit(dictionary, on_cluster, monkeypatch):
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**16)
    matrix, model = popular(300, 2, 0.8)[0], SparseSubspace(2, dictionary=dictionary, tol=0.05)
    expected = clone(model).fit(matrix)
    with on_cluster():
        model.fit(matrix)
    np.testing.assert_array_equal(model.embedding_, expected.embedding_)
    np.testing.assert_array_equal(model.labels_, expected.labels_)
    np.testing.assert_array_equal(model.popularities_, expected.popularities_)


@FORMS
def test_tall_arrays_in_scratch_give_the_same_fit(dictionary, monkeypatch):
    matrix, model = popular(300, 3, 0.9)[0], SparseSubspace(3, dictionary=dictionary, tol=0.05)
    expected = clone(model).fit(matrix)
    monkeypatch.setattr("dblock.runtime.job.plan", lambda *_: Plan(1, panel=2**20, spills=True))
    np.testing.assert_array_equal(model.fit_predict(matrix), expected.labels_)
    assert not isinstance(model.popularities_, np.ndarray)
    pairs = np.arange(300), 7
    np.testing.assert_allclose(model.probabilities(*pairs), expected.probabilities(*pairs), 1e-5)


@FORMS
def test_a_resumed_fit_repeats_no_regression(dictionary, tmp_path, monkeypatch):
    matrix = popular(300, 2, 0.8)[0]
    model = SparseSubspace(2, dictionary=dictionary, tol=0.05, checkpoint=tmp_path / "saved")
    expected = clone(model).fit(matrix)
    monkeypatch.setattr("dblock.methods.pabm.omp.Pursuit._pursue", None)
    np.testing.assert_array_equal(model.fit_predict(matrix), expected.labels_)
    np.testing.assert_array_equal(model.popularities_, expected.popularities_)


def test_the_command_chooses_k_and_saves_the_popularities(command):
    matrix, truth = popular(400, 3, 0.9)
    sparse.save_npz("graph.npz", sparse.csr_array(matrix))
    options = "--method pabm --dictionary columns --no-refine -o labels.csv --save out.zarr --json"
    done = command("cluster", "graph.npz", *options.split())
    assert json.loads(done.stdout)["k"] == 3
    assert "the paper's form" in done.stderr
    assert misplaced(truth, pd.read_csv("labels.csv")["cluster"].to_numpy()) <= 0.05
    details = dblock.open_result("out.zarr").details
    assert details["popularities"].shape == (400, 3)
    assert details["criterion"]["k"].to_pylist() == [2, 3, 4, 5, 6]
