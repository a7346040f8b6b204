import json
import pickle
import shlex

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import adjusted_mutual_info_score
from sklearn.metrics import adjusted_rand_score as ari

import dblock
from dblock import AutoSpectral, RegularizedSpectral, simulate
from dblock.errors import InputError
from tests.graphs import cliques, path, planted, real_edges, real_labels, ring, spatial, to_scipy


def said(model):
    return " ".join(model.result_.notes)


def heavy(matrix):
    upper = sparse.triu(matrix, 1).tocsr()
    upper.data = np.random.default_rng(0).lognormal(0, 2, upper.nnz)
    return upper + upper.T


def blocks(matrix, size=900):
    return simulate.dcsbm(size, len(matrix), 24, block_matrix=matrix)


@pytest.mark.parametrize(
    ("name", "least"), [("polblogs", 0.70), ("email_eu_core", 0.65), ("cora", 0.45)]
)
def test_real_graphs(name, least):
    graph = dblock.as_graph(real_edges(name)).largest_component()
    truth = real_labels(name, graph)
    labels = AutoSpectral(len(set(truth))).fit_predict(graph)
    assert adjusted_mutual_info_score(truth, labels) > least
    assert name != "polblogs" or ari(truth, labels) >= 0.77


def test_told_k_clear_blocks_need_no_eigenvectors(small_slabs, monkeypatch):
    monkeypatch.delattr("dblock.methods.routing.spectrum.eigen_rank")
    matrix, truth = planted(3000, 10, 60)
    model = AutoSpectral(10).fit(matrix)
    assert ari(truth, model.labels_) > 0.99
    assert model.result_.method == "hierarchical"


def test_heavy_weights_are_tamed_whatever_their_unit():
    matrix, truth = planted(1200, 4, 30, mixing=0.3)
    model = AutoSpectral().fit(heavy(matrix))
    assert "heavy-tailed" in said(model)
    assert ari(truth, model.labels_) > 0.9
    assert ari(model.labels_, AutoSpectral().fit_predict(heavy(matrix) * 2.0**-20)) == 1
    assert ari(truth, AutoSpectral(4, tame=False).fit_predict(heavy(matrix))) < 0.8


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 5], [5, 1]],
        (1.1 - np.eye(3)).tolist(),
        [[1, 12, 1, 1], [12, 1, 1, 1], [1, 1, 1, 12], [1, 1, 12, 1]],
        [[12, 1, 1], [1, 1, 12], [1, 12, 1]],
    ],
)
def test_disassortative_and_mixed_structure(matrix, given):
    sample = blocks(matrix)
    model = AutoSpectral(len(matrix) if given else None).fit(sample.graph)
    if given or max(map(max, matrix)) < 12:
        assert "disassortative" in said(model)
        assert ari(sample.labels, model.labels_) > 0.9
    else:  # Two blocks that link to each other form a community, and communities come first.
        assert ari((sample.labels + len(matrix) % 2) // 2, model.labels_) > 0.9


@pytest.mark.parametrize("graph", [path(6), path(40), nx.grid_2d_graph(5, 6), ring(50)])
@pytest.mark.parametrize("k", [2, 4, None])
def test_a_lattice_is_not_cut_like_a_chessboard(graph, k):
    assert "disassortative" not in said(AutoSpectral(k).fit(graph))


@pytest.mark.filterwarnings("ignore:No edge has a reverse")
@pytest.mark.parametrize(("k", "asked"), [(2, 2), (2, None), (4, 4)])
def test_structure_in_the_direction(k, asked):
    sample = simulate.dsbm(800, k, 40, eta=0.05, cycle=k > 2)
    model = AutoSpectral(asked).fit(sample.graph)
    assert model.result_.method == "hermitian"
    assert ari(sample.labels, model.labels_) > 0.85
    assert list(model.to_frame()) == ["node", "cluster", "confidence"]


@pytest.mark.parametrize("k", [1, 3])
def test_pairs_listed_once_are_no_flow(k):
    model = AutoSpectral().fit(sparse.triu(planted(900, k, 20, mixing=0.3)[0], 1))
    assert model.n_clusters_ == k
    assert ("no communities" in said(model)) == (k == 1)


def test_a_bipartite_graph_is_co_clustered():
    matrix = np.kron(np.eye(3), np.ones((4, 6)))
    frame = AutoSpectral().fit(matrix).to_frame()
    assert frame["side"].tolist() == ["row"] * 12 + ["column"] * 18
    assert frame["cluster"].tolist() == np.repeat([0, 1, 2] * 2, [4] * 3 + [6] * 3).tolist()


def test_covariates_are_used():
    matrix, truth = planted(600, 3, 6, mixing=0.6)
    covariates = np.eye(3)[truth] + np.random.default_rng(0).normal(0, 0.3, (600, 3))
    model = AutoSpectral(3).fit(matrix, covariates=covariates)
    assert model.estimator_.h_ > 0
    assert ari(truth, model.labels_) > 0.8 > ari(truth, AutoSpectral(3).fit_predict(matrix))


@pytest.mark.filterwarnings("ignore:No edge has a reverse")
@pytest.mark.parametrize(
    ("make", "k"),
    [
        (lambda: dblock.as_graph(heavy(spatial(600, 10))), 7),
        (lambda: blocks([[1, 3], [3, 1]], 400).graph, 2),
        (lambda: simulate.dsbm(300, 2, 30).graph, 2),
    ],
)
def test_the_flags_that_it_prints_repeat_it(command, make, k):
    graph = make()
    edges = to_scipy(graph.adjacency).tocoo()
    pd.DataFrame({"source": edges.row, "target": edges.col, "weight": edges.data}).to_csv(
        "edges.csv", index=False
    )
    first = command("cluster", "edges.csv", "-k", k, "--seed", 3)
    (line,) = [line for line in first.stderr.splitlines() if line.startswith("Auto:")]
    again = command("cluster", "edges.csv", *shlex.split(line.partition("To repeat:")[2]))
    assert again.returncode == 0
    assert again.stdout == first.stdout


def test_the_command_chooses_k(command):
    nx.write_edgelist(nx.ring_of_cliques(6, 8), "edges.txt", data=False)
    facts = json.loads(command("cluster", "edges.txt", "--json").stdout)
    assert (facts["method"], facts["k"]) == ("hierarchical", 6)


@pytest.mark.parametrize("k", range(1, 13))
def test_any_k(k):
    labels = AutoSpectral(k).fit_predict(nx.barbell_graph(5, 2))
    assert sorted(set(labels)) == list(range(k))


def test_triangles_and_isolated_nodes():
    matrix = sparse.block_diag([cliques(5, 3), sparse.csr_array((2, 2))])
    for k in 5, None:
        model = AutoSpectral(k).fit(matrix)
        assert model.labels_.tolist() == [*np.repeat(range(5), 3), -1, -1]
        assert (model.confidence_ > 0.5).tolist() == [True] * 15 + [False] * 2


def test_refusals():
    matrix = cliques(2, 4).tolil()
    with pytest.raises(InputError, match="vectors must be"):
        RegularizedSpectral(3, vectors=2).fit(matrix)
    matrix[0, 7] = -5
    with pytest.raises(InputError, match="negative"):
        AutoSpectral(2).fit(matrix)


def test_one_result_on_any_workers(small_slabs, on_cluster):
    matrix = heavy(spatial(90, 8))
    model = AutoSpectral(3, tol=0.1).fit(matrix)
    assert "--tame" in said(model)
    assert "--method hierarchical" in said(model)
    with on_cluster():
        again = AutoSpectral(3, tol=0.1).fit(matrix)
    np.testing.assert_array_equal(again.labels_, model.labels_)
    np.testing.assert_array_equal(again.confidence_, model.confidence_)


def test_the_choice_pickles_and_clones():
    matrix = spatial(400, 8)
    model = pickle.loads(pickle.dumps(AutoSpectral(5).fit(matrix)))
    np.testing.assert_array_equal(clone(model.estimator_).fit_predict(matrix), model.labels_)


@pytest.mark.parametrize("k", [2, 8, 34, 130])
def test_choosing_k_costs_at_most_twice_the_passes_of_being_told(k):
    graph = simulate.dcsbm(400 * k, k, 30, mixing=0.4).graph
    chosen = AutoSpectral().fit(graph)
    assert chosen.n_clusters_ == k
    assert chosen.n_passes_ <= 2 * AutoSpectral(k).fit(graph).n_passes_


@pytest.mark.filterwarnings("ignore:No edge has a reverse")
@pytest.mark.parametrize("reach", [1, 5])
def test_a_dag_has_one_more_layer_than_its_rank(reach):
    rng = np.random.default_rng(0)
    layers = rng.integers(6, size=900)
    ahead = layers - layers[:, None]
    model = AutoSpectral().fit((ahead > 0) & (ahead <= reach) & (rng.random((900, 900)) < 0.15))
    assert model.n_clusters_ == 6
    assert ari(layers, model.labels_) > 0.98
