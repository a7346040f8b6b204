import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from dblock.clustering import kmeans as module
from dblock.clustering.centres import pivoted_start
from dblock.clustering.kmeans import kmeans
from dblock.runtime.job import job
from dblock.tall.array import Tall


def blobs(size, k, dimensions, noise):
    rng, truth = np.random.default_rng(0), np.arange(size) % k
    centres = np.eye(k) if k == dimensions else 3 * rng.normal(size=(k, dimensions))
    return (centres[truth] + noise * rng.normal(size=(size, dimensions))).astype(np.float32), truth


def cluster(points, k, placed=None, **options):
    with job():
        tall = Tall.of(points, (0, len(points) // 3, len(points)))
        return kmeans(tall, k, np.random.default_rng(0), placed, **options)


@pytest.mark.parametrize("sample", [300, 20_000])
@pytest.mark.parametrize(("k", "dimensions"), [(12, 12), (5, 3)])
def test_the_sum_of_squares_is_as_low_as_scikit_learns(monkeypatch, sample, k, dimensions):
    monkeypatch.setattr(module, "SAMPLE_ROWS", sample)
    points, _ = blobs(3000, k, dimensions, 0.2)
    found = cluster(points, k)
    assert found.inertia == pytest.approx(((points - found.centres[found.labels]) ** 2).sum(), 1e-3)
    assert found.inertia <= 1.005 * KMeans(k, n_init=5, random_state=0).fit(points).inertia_


def test_the_pivots_are_those_of_scipy():
    from scipy.linalg import qr

    points = np.random.default_rng(0).normal(size=(200, 6))
    assert (pivoted_start(points, 6) == points[qr(points.T, pivoting=True)[2][:6]]).all()


def test_an_empty_cluster_is_repaired(monkeypatch):
    points, truth = blobs(900, 3, 3, 0.05)
    monkeypatch.setattr(module, "SAMPLE_ROWS", 200)
    stray = np.array([[11, 10, 10], [10, 11, 10], [50, 50, 50]], np.float32)

    def labels():
        return cluster(points + 10, 3, start=lambda *_: stray.copy()).labels

    assert adjusted_rand_score(truth, labels()) == 1
    monkeypatch.setattr(module, "MOST_REPAIRS", 0)
    assert set(labels()) == {0, 1}


def test_rows_that_are_left_out_move_no_centre():
    points, placed = np.array([[100], [100], [0], [1], [5], [6], [7]], np.float32), np.arange(7) > 1
    found = cluster(points, 2, placed)
    assert found.labels.tolist() == [-1, -1, 1, 1, 0, 0, 0]
    assert found.centres.tolist() == [[6], [0.5]]
    assert found.confidence[[0, 4, 5]] == pytest.approx([0, 1 - 1 / 4.5, 1])


def test_too_few_distinct_rows_give_fewer_clusters():
    assert cluster(np.ones((6, 4), np.float32), 3).labels.tolist() == [0] * 6


def test_even_a_last_small_step_on_all_rows_is_applied(monkeypatch):
    monkeypatch.setattr(module, "SAMPLE_ROWS", 2000)
    points, _ = blobs(9000, 3, 3, 0.1)
    found = cluster(points, 3)
    means = [points[found.labels == label].mean(axis=0, dtype=float) for label in range(3)]
    np.testing.assert_allclose(found.centres, means, atol=1e-6)  # The sample's are 0.004 off.
