import numpy as np
import pytest
from scipy.stats import poisson
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock.clustering.refinement import Partition, PoissonRule, Scores, refine, shrunk_rates
from dblock.runtime.job import job
from dblock.tall.array import Tall
from tests.graphs import cliques, planted


def spoiled(labels, share, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(len(labels)) < share, rng.permutation(labels), labels)


def refined(matrix, labels, **options):
    with job():
        rule = PoissonRule.of(dblock.as_graph(matrix))
        return refine(labels, rule, np.random.default_rng(0), **options)


@pytest.mark.parametrize("directed", [True, False])
def test_scores_are_the_poisson_likelihood_with_one_node_moved(directed):
    rng = np.random.default_rng(0)
    a = rng.poisson(1.0, (12, 12)) * (1 - np.eye(12))
    a = a if directed else a + a.T
    labels, z = np.arange(12, dtype=np.int32) % 3, np.eye(3)[np.arange(12) % 3]
    graph = dblock.as_graph(a)
    rule = PoissonRule(dblock.linalg.as_operator(graph), a.sum(1), a.sum(0) if directed else None)
    with job():
        scores = rule(Partition(labels, 3)).nodes.to_numpy()

    rates = shrunk_rates(z.T @ a @ z, np.outer(a.sum(1) @ z, a.sum(0) @ z))
    expected = np.zeros((12, 3))
    for node, cluster in np.ndindex(12, 3):
        sent = poisson.logpmf(a[node], a[node].sum() * a.sum(0) * rates[cluster, labels])
        got = poisson.logpmf(a[:, node], a[:, node].sum() * a.sum(1) * rates[labels, cluster])
        expected[node, cluster] = sent.sum() + directed * got.sum()
    np.testing.assert_allclose(scores - scores[:, :1], expected - expected[:, :1], atol=1e-4)


def test_the_likelihood_is_karrer_and_newmans():
    matrix, truth = planted(600, 3, 30)

    def profile(labels):
        counts = np.eye(3)[labels].T @ (matrix @ np.eye(3)[labels])
        return (counts * np.log(counts / np.outer(counts.sum(0), counts.sum(0)))).sum() / 2

    other = spoiled(truth, 0.5)
    ours = [refined(matrix, labels, most_steps=0).likelihood for labels in (truth, other)]
    assert ours[0] - ours[1] == pytest.approx(profile(truth) - profile(other), rel=1e-3)


def test_spoiled_labels_are_mended_whatever_the_unit_of_weight():
    matrix, truth = planted(2000, 10, 30)
    start = spoiled(truth, 0.5)
    found = refined(matrix, start)
    assert adjusted_rand_score(truth, found.labels) > 0.99
    assert found.moved == pytest.approx((start != truth).sum(), abs=10)
    assert np.median(found.confidence) > 0.99
    assert (refined(matrix * 2.0**-20, start).labels == found.labels).all()


def test_the_two_sides_of_a_bipartite_structure_do_not_swap_for_ever():
    truth = np.arange(40) % 2
    found = refined(truth[:, None] != truth, spoiled(truth, 0.6))
    assert adjusted_rand_score(truth, found.labels) == 1


def test_unplaced_nodes_stay_unplaced():
    found = refined(cliques(2, 5), np.array([-1, 0, 0, 0, 1, 1, 1, 1, 1, 1]))
    assert found.labels.tolist() == [-1, 1, 1, 1, 1, 0, 0, 0, 0, 0]
    assert found.confidence[0] == 0
    assert (refined(cliques(2, 5), np.full(10, -1)).labels == -1).all()


def test_no_cluster_is_emptied():
    def all_to_first(partition):
        scores = np.tile(np.float32([1, 0, 0]), (30, 1))
        return Scores(Tall.of(scores, (0, 30)), float(partition.totals()[0]))

    with job():
        rng = np.random.default_rng(0)
        found = refine(np.arange(30) % 3, all_to_first, rng)
    assert found.labels.max() + 1 == 3


def test_a_cluster_gives_the_same_labels_as_threads(on_cluster, small_slabs):
    matrix, truth = planted(400, 4, 12)
    here = refined(matrix, spoiled(truth, 0.4))
    with on_cluster():
        there = refined(matrix, spoiled(truth, 0.4))
    assert (here.labels == there.labels).all()
    assert here.likelihood == there.likelihood
