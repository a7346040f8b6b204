import numpy as np
from dblock.clustering.mean_field import mean_field
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock.clustering.refinement import PoissonRule
from dblock.runtime.job import job
from tests.graphs import cliques, planted


def refined(matrix, labels):
    with job():
        edges = PoissonRule.of(dblock.as_graph(matrix))
        return mean_field(np.int32(labels), np.ones(len(labels), np.float32), edges)


def test_it_mends_noisy_labels_and_doubts_its_mistakes():
    matrix, truth = planted(2000, 4, 8, mixing=0.35)
    rng = np.random.default_rng(0)
    noisy = np.where(rng.random(2000) < 0.5, truth, rng.integers(4, size=2000))
    noisy[:10] = -1
    found = refined(matrix, noisy)
    assert (found.labels[:10] == -1).all()
    assert adjusted_rand_score(truth[10:], found.labels[10:]) > 0.85
    names = np.array([np.bincount(truth[found.labels == k]).argmax() for k in range(4)])
    right, confidence = (names[found.labels] == truth)[10:], found.confidence[10:]
    assert confidence[right].mean() > 0.9 > 0.6 > confidence[~right].mean()


def test_no_cluster_is_lost():
    labels = np.repeat([0, 1], 10)
    labels[[0, 10]] = 2
    assert np.bincount(refined(cliques(2, 10), labels).labels).tolist() == [9, 9, 2]


def test_clusters_that_avoid_themselves_are_left_alone():
    labels = np.repeat([0, 1], 5)
    assert refined(1.0 * (labels != labels[:, None]), labels).labels.tolist() == labels.tolist()
