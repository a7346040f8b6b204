import numpy as np
import pytest
from scipy.special import gammaln, xlogy
from scipy.stats import dirichlet_multinomial

import dblock
from dblock.clustering.refinement import Partition, refine
from dblock.errors import ConvergenceWarning
from dblock.linalg.stopping import Stopping
from dblock.methods.pabm.popularities import fit_popularities
from dblock.methods.pabm.popularity_rule import PopularityRule
from dblock.runtime.job import job
from tests.graphs import path, planted
from tests.methods.pabm.popularity import misplaced, popular, rank_one_blocks, with_weights


@job()
def estimate(matrix, labels, max_passes=1000):
    found = fit_popularities(
        dblock.as_graph(matrix), labels.astype(np.int32), Stopping(1e-3, max_passes)
    )
    values = found.values.to_numpy().astype(np.float64)
    return values, values[:, labels] * values[:, labels].T, found.explained


@pytest.mark.parametrize(("unit", "widest"), [(1, 256), (1, 6), (1e12, 256), (1e-12, 256)])
def test_each_block_gets_its_best_approximation_of_rank_one(unit, widest, monkeypatch, small_slabs):
    monkeypatch.setattr("dblock.methods.pabm.popularities.WIDEST", widest)
    matrix, labels = popular(200, 3, 0.8, shares=[0.2, 0.3, 0.5])
    matrix, labels[:5] = with_weights(matrix), -1
    values, found, explained = estimate(unit * matrix, labels)
    np.testing.assert_allclose(found / unit, rank_one_blocks(matrix, labels), 5e-3, 1e-3)
    assert explained == pytest.approx(
        (unit**2 * matrix**2 - (found - unit * matrix) ** 2).sum(), 1e-5
    )
    sums = np.eye(4, 3)[labels].T @ values
    np.testing.assert_allclose(sums, sums.T, rtol=1e-5)  # equation 6


def test_a_bipartite_block_and_an_empty_one():
    matrix = np.zeros((8, 8))
    matrix[0, 1:5] = matrix[1:5, 0] = 1
    matrix[5:, 5:] = 1 - np.eye(3)
    _, found, explained = estimate(matrix, np.repeat([0, 1], [5, 3]))
    assert explained == pytest.approx(4 + 4, rel=1e-4)
    assert not found[:5, 5:].any()


def test_too_few_passes_give_a_warning():
    with pytest.warns(ConvergenceWarning, match="estimate of P"):
        estimate(path(30), np.zeros(30, int), max_passes=2)


def test_the_rule_is_the_dense_formula(small_slabs, monkeypatch):
    monkeypatch.setattr("dblock.methods.pabm.popularity_rule.SPREADS", (0.1, 0.1))
    matrix, labels = popular(200, 3, 0.8)
    z, degrees = np.eye(3)[labels], matrix.sum(axis=1)
    b, between = matrix @ z, z.T @ matrix @ z
    prior = 9 * (between + 0.5) / (between + 0.5).sum(axis=1, keepdims=True)
    own = dirichlet_multinomial.logpmf(b[:, None], prior, degrees[:, None])
    totals = z.T @ ((b + prior[labels]) * (degrees / (degrees + 9))[:, None])
    expected = own.copy()
    for i, j in np.argwhere(matrix):
        expected[i] += np.log((b[j] - z[i] + prior[labels[j]]) / totals[labels[j]])
    with job():
        scores = PopularityRule.of(dblock.as_graph(7 * matrix))(Partition(labels, 3))
        found = scores.nodes.to_numpy()
    np.testing.assert_allclose(found - found[:, :1], expected - expected[:, :1], atol=1e-3)
    orderings = gammaln(degrees + 1).sum() - gammaln(b + 1).sum()
    likelihood = (own * z).sum() - orderings - xlogy(between, between).sum() / 2
    assert scores.likelihood == pytest.approx(likelihood, rel=1e-6)


@pytest.mark.parametrize(("mixing", "degree"), [(0.05, 20), (0.3, 10)])
def test_refinement_keeps_the_clusters_of_a_plain_block_model(mixing, degree):
    matrix, truth = planted(2000, 4, degree, mixing=mixing)
    with job():
        refined = refine(
            truth, PopularityRule.of(dblock.as_graph(matrix)), np.random.default_rng(0)
        )
    assert misplaced(truth, refined.labels) < 0.01


def test_an_unplaced_node_is_placed_only_by_its_neighbours():
    matrix, truth = popular(300, 2, 0.5)
    labels = np.append(truth, -1).astype(np.int32)
    busiest = matrix.sum(axis=0).argsort()[-5:]
    labels[busiest] = -1
    with job():
        placed = PopularityRule.of(dblock.as_graph(np.pad(matrix, (0, 1)))).place(labels)
    assert placed[-1] == -1
    np.testing.assert_array_equal(placed[:-1], truth ^ truth[0])
