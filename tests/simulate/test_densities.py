"""Each model against its dense matrix of probabilities, written out from its definition."""

import numpy as np
import pytest

from dblock import simulate
from tests.graphs import to_scipy


@pytest.fixture(autouse=True)
def _many_parts(monkeypatch):
    monkeypatch.setattr("dblock.simulate.sampling.PART_EDGES", 5000)


def dense(simulation):
    return to_scipy(simulation.graph.adjacency).toarray()


def with_degree(shape, degree):
    """The multiple of a square matrix, without its diagonal, whose rows sum to ``degree``."""
    shape = shape * (1 - np.eye(len(shape)))
    return shape * degree * len(shape) / shape.sum()


def assert_drawn_from(adjacency, chances, *groupings):
    """In each group of pairs, and in each tenth of the chances, the edges are as many as due."""
    assert not adjacency[chances == 0].any()
    assert adjacency[chances == 1].all()
    for groups in (*groupings, (10 * chances / chances.max()).astype(int)):
        seen, due, variance = (
            np.bincount(groups.ravel(), values.ravel())
            for values in (adjacency, chances, chances * (1 - chances))
        )
        # An undirected edge counts twice, which doubles the variance.
        assert (np.abs(seen - due) <= 4 * np.sqrt(2 * variance) + 1e-6).all()


def block_pairs(rows, columns=None):
    columns = rows if columns is None else columns
    return rows[:, None] * (columns.max() + 1) + columns


@pytest.mark.parametrize("mixing", [0, 0.4, 1])
def test_a_share_of_dcsbm_edges_ignores_the_blocks(mixing):
    theta = np.random.default_rng(0).uniform(0.3, 1, 900)
    planted = simulate.dcsbm(900, 3, 40, mixing=mixing, imbalance=3, propensities=theta)
    z = planted.labels
    within = (z[:, None] == z) / np.bincount(z, theta)[z]
    shape = np.outer(theta, theta) * (mixing / theta.sum() + (1 - mixing) * within)
    assert_drawn_from(dense(planted), with_degree(shape, 40), block_pairs(z))
    assert np.bincount(z).max() / np.bincount(z).min() == pytest.approx(3, rel=0.03)


def test_by_default_half_do_and_degrees_spread_fourfold():
    planted = simulate.dcsbm(3000, 4, 200)
    rows, columns = to_scipy(planted.graph.adjacency).nonzero()
    across = planted.labels[rows] != planted.labels[columns]
    assert across.mean() == pytest.approx(0.5 * 3 / 4, abs=0.005)
    low, high = np.quantile(planted.graph.out_degrees, [0.1, 0.9])
    assert high / low == pytest.approx(4**0.8, rel=0.05)


def test_a_block_matrix_holds_exactly_from_0_to_1():
    blocks = np.array([[1, 0.9, 0], [0.9, 0.5, 0.01], [0, 0.01, 0.99]])
    theta = np.minimum(np.random.default_rng(0).uniform(0, 2, 600), 1)
    planted = simulate.dcsbm(600, 3, None, block_matrix=blocks / 4, propensities=2 * theta)
    z = planted.labels
    chances = np.outer(theta, theta) * blocks[z][:, z] * (1 - np.eye(600))
    assert_drawn_from(dense(planted), chances, block_pairs(z))


def test_other_pairs_make_up_for_probabilities_that_stop_at_1():
    planted = simulate.dcsbm(2000, 10, 200)
    assert planted.graph.out_degrees.mean() == pytest.approx(200, rel=0.007)


@pytest.mark.parametrize("movers", [None, 0, 0.2])
def test_scbm_sends_and_receives_in_separate_blocks(movers):
    planted = simulate.scbm(900, 3, 60, spread=1, movers=movers)
    sending, receiving = planted.labels, planted.column_labels
    shape = 0.3 / 900 + 0.7 / 300 * (sending[:, None] == receiving)
    assert_drawn_from(dense(planted), with_degree(shape, 60), block_pairs(sending, receiving))
    moved = pytest.approx(2 / 3, abs=0.05) if movers is None else movers
    assert (sending != receiving).mean() == moved
    assert planted.graph.directed


def test_a_bipartite_scbm_can_have_more_blocks_on_one_side():
    planted = simulate.scbm(400, 2, 100, n_columns=600, n_column_clusters=3, spread=1, mixing=0.4)
    favour = np.array([[1, 0.5, 0], [0, 0.5, 1]])[planted.labels][:, planted.column_labels]
    groups = block_pairs(planted.labels, planted.column_labels)
    assert_drawn_from(dense(planted), 100 * (0.4 / 600 + 0.6 * favour / 300), groups)
    assert planted.graph.bipartite


@pytest.mark.parametrize(("p", "q"), [(0.03, 0.015), (0.015, 0.03), (0, 1)])
def test_ncsbm_is_section_4_of_its_paper(p, q):
    planted = simulate.ncsbm(600, 3, 199 * p + 400 * q, ratio=p / q)
    z = planted.labels
    chances = np.where(z[:, None] == z, p, q) * (1 - np.eye(600))
    assert_drawn_from(dense(planted), chances, block_pairs(z))
    marks = np.where(z[:, None] == np.arange(3), 0.8, 0.2)
    assert_drawn_from(planted.covariates, marks, block_pairs(z, np.arange(3)))
    stored = planted.graph.nodes.drop_columns("node").to_pandas()
    assert list(stored) == ["covariate_0", "covariate_1", "covariate_2"]
    np.testing.assert_array_equal(stored, planted.covariates)


def test_one_hot_covariates_can_be_right_for_some_nodes():
    planted = simulate.ncsbm(5000, 3, 2, m1=1, m2=0, agreement=0.7)
    assert (planted.covariates.sum(axis=1) == 1).all()
    right = planted.covariates.argmax(axis=1) == planted.labels
    assert right.mean() == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize(
    ("k", "cycle", "eta"), [(2, False, 0.2), (2, False, 0), (3, True, 0.1), (5, False, 0.1)]
)
def test_dsbm_edges_flow_from_each_block_to_the_next(k, cycle, eta):
    planted = simulate.dsbm(600, k, 100, ratio=2, eta=eta, cycle=cycle)
    z, adjacency = planted.labels, dense(planted)
    onward = np.roll(np.eye(k), 1, axis=1) if cycle else np.eye(k, k=1)
    blocks = (1 + np.eye(k)) * (0.5 + (0.5 - eta) * (onward - onward.T))
    assert_drawn_from(adjacency, with_degree(blocks[z][:, z], 100), block_pairs(z))
    assert not (adjacency * adjacency.T).any()


@pytest.mark.parametrize(("degree", "omega"), [(None, 0.9), (None, 0), (30, 0.5)])
def test_pabm_joins_nodes_by_their_popularities(degree, omega):
    planted = simulate.pabm(840, 4, degree, omega=omega, imbalance=2)
    z, popularities = planted.labels, planted.popularities
    chances = popularities[:, z] * popularities[:, z].T * (1 - np.eye(840))
    assert_drawn_from(dense(planted), chances, block_pairs(z))
    own = z[:, None] == np.arange(4)
    largest = popularities[own].max()
    assert popularities[own].mean() == pytest.approx(largest / 2, rel=0.06)
    assert popularities[~own].mean() == pytest.approx(omega * largest / 2, rel=0.06)
    if degree is None:
        assert largest == pytest.approx(1, abs=0.01)
    else:
        assert chances.sum() / 840 == pytest.approx(degree)


def test_spatial_edges_fall_off_exponentially_and_at_borders():
    from scipy.optimize import minimize
    from scipy.spatial.distance import cdist

    brain = simulate.spatial(900, 5, 60, crossing=0.4)
    adjacency, distances = dense(brain), cdist(brain.covariates, brain.covariates)
    same = brain.labels[:, None] == brain.labels
    factors = np.where(same, 1, 0.4) * (distances > 0)

    def chances(parameters):
        return factors * np.exp(parameters[0] - parameters[1] * distances)

    def loss(parameters):
        return np.square(adjacency - chances(parameters)).sum()

    fitted = chances(minimize(loss, [0, 0.5]).x)
    assert_drawn_from(adjacency, fitted, 2 * distances.astype(int) + same)
    assert 0.4 < fitted.max() < 1
