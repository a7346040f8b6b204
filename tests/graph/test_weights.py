import pickle

import numpy as np
import pytest
from scipy import sparse, stats

from dblock.errors import DblockWarning, InputError
from dblock.graph.in_memory import graph_from_matrix
from dblock.graph.weights import reweighted
from tests.graphs import to_scipy

EXPECTED = {
    "raw": lambda weights: weights,
    "binary": np.ones_like,
    "log": np.log1p,
    "rank": lambda weights: stats.rankdata(weights) / (len(weights) + 1),
}


def counts(shape, symmetric=False):
    dense = np.random.default_rng(0).geometric(0.2, shape) - 1.0
    return sparse.csr_array(dense + dense.T if symmetric else dense)


def check(matrix, kind):
    graph = reweighted(graph_from_matrix(matrix), kind)
    expected = matrix.copy()
    expected.data = EXPECTED[kind](matrix.data)
    expected = expected.toarray()
    assert np.allclose(to_scipy(pickle.loads(pickle.dumps(graph.adjacency))).toarray(), expected)
    assert np.allclose(to_scipy(graph.transpose).toarray(), expected.T)
    assert np.allclose(graph.out_degrees, expected.sum(1))
    assert np.allclose(graph.in_degrees, expected.sum(0))
    assert graph.total_weight == pytest.approx(
        (np.triu(expected) if graph.symmetric else expected).sum()
    )
    return graph


@pytest.mark.parametrize("kind", EXPECTED)
@pytest.mark.parametrize(
    ("shape", "symmetric"), [((150, 150), True), ((150, 150), False), ((9, 5), False)]
)
def test_weights_degrees_and_totals_match_a_dense_answer(kind, shape, symmetric, small_slabs):
    assert check(counts(shape, symmetric), kind).symmetric == symmetric


def test_ranks_on_a_cluster(on_cluster):
    with on_cluster():
        check(sparse.random_array((120, 120), density=0.5, rng=0, dtype="f4").tocsr(), "rank")


def test_past_the_limit_the_closest_weights_share_a_rank(monkeypatch, small_slabs):
    monkeypatch.setattr("dblock.graph.weights.MOST_RANKS", 2000)
    matrix = sparse.random_array((200, 200), density=0.5, rng=0, dtype="f4").tocsr()
    graph = reweighted(graph_from_matrix(matrix), "rank")
    ranks = to_scipy(graph.adjacency).data
    assert len(set(ranks)) <= 2000
    assert np.allclose(ranks, EXPECTED["rank"](matrix.data), atol=0.005)


def test_only_binary_cures_negative_weights():
    graph = graph_from_matrix(np.array([[0, -5, 1], [-5, 0, 2], [1, 2, 0]]))
    with pytest.warns(DblockWarning, match="every negative weight"):
        reweighted(graph, "binary").require_nonnegative()
    for kind in "log", "rank":
        with pytest.raises(InputError, match="from 0 to 1 has the negative"):
            reweighted(graph, kind).require_nonnegative()


def test_an_unknown_kind_is_refused():
    with pytest.raises(InputError, match="raw, binary, log, rank"):
        reweighted(graph_from_matrix(np.eye(2)), "sqrt")
