import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from dblock.clustering.multilevel.overlap import Overlap


@pytest.mark.parametrize("k", [4, 60])
def test_the_indices_are_those_of_their_definitions(k):
    rng = np.random.default_rng(k)
    first = rng.integers(-1, k, 300)
    second = np.where(rng.random(300) < 0.7, first, rng.integers(-1, k, 300))
    overlap, placed = Overlap.of(first, second), (first >= 0) & (second >= 0)
    first, second = first[placed], second[placed]
    assert overlap.adjusted_rand == pytest.approx(adjusted_rand_score(first, second))
    halves = np.arange(k) // 2
    merged = overlap.merged(halves, halves).adjusted_rand
    assert merged == pytest.approx(adjusted_rand_score(first // 2, second // 2))
    one, other = first[:, None] == first, second[:, None] == second
    expected = (one & other).sum(axis=1) / (one | other).sum(axis=1)
    assert np.allclose(overlap.jaccard[overlap.places(first, second)], expected)


def test_clusters_match_only_if_each_favours_the_other():
    overlap = Overlap.of(np.array([0, 0, 0, 1, 1, 2]), np.array([1, 1, 1, 1, 1, 0]))
    assert overlap.matches(3).tolist() == [1, -1, 0]
