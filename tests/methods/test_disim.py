import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock import DiSim
from dblock.errors import DblockWarning, InputError
from dblock.simulate import scbm
from tests.graphs import cliques, planted, real_edges, real_labels, to_scipy

SIX_MOVERS = {
    "chepooka.com",
    "clarified.blogspot.com",
    "politics.feedster.com",
    "polstate.com",
    "shininglight.us",
    "qando.net",
}


@pytest.fixture(scope="module")
def movers():
    return scbm(600, 3, 40, movers=0.05, mixing=0.2)


def dense_triplets(matrix, k, tau):
    laplacian = matrix / np.sqrt(np.outer(matrix.sum(1) + tau, matrix.sum(0) + tau))
    left, values, right = np.linalg.svd(laplacian)
    return left[:, :k], values[:k], right[:k].T


def test_polblogs_has_the_papers_six_movers():
    graph = dblock.as_graph(real_edges("polblogs")).largest_component()
    model = DiSim(2, stacked=True).fit(graph)
    linked = np.minimum(graph.out_degrees, graph.in_degrees) >= 3
    moved = linked & (model.row_labels_ != model.column_labels_)
    assert {url.strip() for url in real_labels("polblogs", graph, "url")[moved]} == SIX_MOVERS


@pytest.mark.parametrize(("k", "node"), [(2, "20"), (5, "151")])
def test_enron_has_the_papers_outliers(k, node):
    frame = DiSim(k).fit(real_edges("enron")).to_frame()
    assert str(frame.loc[frame["movement"].idxmax(), "node"]) == node


def test_classic3s_rows_fall_into_their_collections():
    graph = dblock.as_graph(real_edges("classic3"), bipartite=True)
    model = DiSim(3).fit(graph)
    truth = real_labels("classic3", graph)[: graph.shape[0]]
    assert adjusted_rand_score(truth, model.row_labels_) >= 0.85
    assert model.movement_ is None
    assert list(model.to_frame())[:3] == ["node", "side", "cluster"]


@pytest.mark.parametrize("tau", [None, 0, 100])
def test_singular_values_and_movement_match_a_dense_svd(movers, tau):
    matrix = to_scipy(movers.graph.adjacency).toarray()
    left, values, right = dense_triplets(matrix, 3, matrix.sum() / 600 if tau is None else tau)
    model = DiSim(3, tau=tau, tol=1e-5).fit(movers.graph)
    np.testing.assert_allclose(model.singular_values_, values, rtol=1e-4)
    np.testing.assert_allclose(model.movement_, np.linalg.norm(left - right, axis=1), atol=1e-4)


def test_stacked_labels_differ_at_the_planted_movers_alone(movers):
    model = DiSim(3, stacked=True).fit(movers.graph)
    assert (
        (model.row_labels_ != model.column_labels_) == (movers.labels != movers.column_labels)
    ).all()
    assert (np.diff(np.bincount(model.row_labels_)) <= 0).all()


def test_stacked_clusters_may_only_send_or_only_receive():
    matrix = np.kron([[0, 1, 1], [1, 0, 0], [1, 0, 0]], np.ones((3, 3)))
    model = DiSim(2, stacked=True).fit(matrix)
    assert np.isfinite(model.block_matrix_).all()
    assert adjusted_rand_score([0] * 3 + [1] * 6, model.row_labels_) == 1


@pytest.mark.parametrize(("rows", "columns"), [(2, 3), (3, 2)])
@pytest.mark.parametrize("n_columns", [None, 450])
def test_the_sides_may_have_different_numbers_of_clusters(rows, columns, n_columns):
    truth = scbm(600, rows, 120, n_columns=n_columns, n_column_clusters=columns, mixing=0.1)
    model = DiSim(rows, n_column_clusters=columns).fit(truth.graph)
    assert adjusted_rand_score(truth.labels, model.row_labels_) > 0.95
    assert adjusted_rand_score(truth.column_labels, model.column_labels_) > 0.95
    assert model.block_matrix_.shape == (rows, columns)
    assert len(model.singular_values_) == 2


def test_the_block_matrix_counts_edges_and_not_weights(movers):
    matrix = to_scipy(movers.graph.adjacency).toarray()
    matrix *= np.random.default_rng(0).uniform(1, 3, matrix.shape)
    model = DiSim(3).fit(matrix)
    for u, v in np.ndindex(3, 3):
        block = matrix[np.ix_(model.row_labels_ == u, model.column_labels_ == v)]
        assert model.block_matrix_[u, v] == pytest.approx((block > 0).mean())


def test_the_leverage_threshold_leaves_out_the_short_rows(movers):
    model = DiSim(3, min_leverage=0.8).fit(movers.graph)
    for labels, vectors in zip(
        (model.row_labels_, model.column_labels_), np.hsplit(model.embedding_, 2), strict=True
    ):
        short = np.linalg.norm(vectors, axis=1) <= 0.8 * np.sqrt(3 / 600)
        assert 0 < short.sum() < 600
        assert ((labels == -1) == short).all()


@pytest.mark.parametrize("stacked", [False, True])
def test_a_zero_row_is_unplaced_on_that_side_alone(stacked):
    matrix = np.array([[0, 1, 1, 1], [1, 0, 1, 0], [0, 0, 0, 0], [1, 1, 0, 0]])
    model = DiSim(2, stacked=stacked).fit(matrix)
    assert (model.row_labels_ == -1).tolist() == [False, False, True, False]
    assert (model.column_labels_ >= 0).all()
    for values in model.embedding_, model.movement_, model.confidence_, model.block_matrix_:
        assert np.isfinite(values).all()


def test_an_undirected_graph_has_no_movement():
    model = DiSim(4).fit(planted(400, 4, 30, mixing=0.2)[0])
    assert (model.row_labels_ == model.column_labels_).all()
    assert model.movement_.max() < 1e-3


@pytest.mark.parametrize("k", range(1, 7))
@pytest.mark.parametrize("stacked", [False, True])
def test_any_k_works_on_a_tiny_graph(k, stacked):
    matrix = cliques(2, 3).toarray()
    matrix[0, 3] = 1
    model = DiSim(k, stacked=stacked).fit(matrix)
    assert 0 < model.n_clusters_ <= k
    assert np.isfinite(model.movement_).all()


@pytest.mark.parametrize(("columns", "rank"), [(None, 3), (2, 2), (5, 3)])
def test_k_is_chosen(movers, columns, rank):
    model = DiSim(n_column_clusters=columns).fit(movers.graph)
    assert model.block_matrix_.shape == (3, columns or 3)
    assert len(model.singular_values_) == rank


def test_it_warns_when_no_edge_has_a_reverse(small_slabs):
    once = np.triu(planted(300, 2, 20)[0].toarray()) + np.eye(300)  # A loop is no reverse.
    with pytest.warns(DblockWarning, match="No edge has a reverse.*directed=False"):
        DiSim(2).fit(once)
    once[298, 299] = once[299, 298] = 1
    with warnings.catch_warnings(action="error", category=DblockWarning):
        DiSim(2).fit(once)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_column_clusters": 0}, "receiving clusters"),
        ({"n_column_clusters": 7}, "from 1 to 6"),
        ({"n_column_clusters": 3, "stacked": True}, "one set of clusters"),
        ({"min_leverage": -1}, "0 or more"),
        ({"min_leverage": float("nan")}, "0 or more"),
        ({"min_leverage": 9}, "leaves no sending node"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        DiSim(2, **options).fit(cliques(2, 3))


def test_a_cluster_gives_the_same_labels_and_the_model_pickles(on_cluster, small_slabs):
    graph = scbm(200, 3, 15).graph
    matrix = to_scipy(graph.adjacency)
    here = DiSim(3, stacked=True).fit(matrix)
    with on_cluster():
        there = pickle.loads(pickle.dumps(clone(here).fit(matrix)))
    assert here.to_frame().equals(there.to_frame())


def test_the_command_takes_every_option(command, movers):
    pd.DataFrame(
        np.argwhere(to_scipy(movers.graph.adjacency)), columns=["source", "target"]
    ).to_csv("edges.csv", index=False)
    start = "cluster", "edges.csv", "--method", "disim", "-k", 3
    done = command(*start, "--stacked", "--tau", 5, "--min-leverage", 0.1, "--save", "result.zarr")
    frame = pd.read_csv(io.StringIO(done.stdout))
    assert list(frame) == ["node", "send_cluster", "receive_cluster", "confidence", "movement"]
    assert "30 of 600 nodes send and receive in different clusters" in done.stderr
    assert dblock.open_result("result.zarr").details["block_matrix"].shape == (3, 3)
    frame = pd.read_csv(io.StringIO(command(*start, "--column-clusters", 2).stdout))
    assert frame["receive_cluster"].max() == 1
