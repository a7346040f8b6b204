"""Every method, and a cohort, splits off the components first."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score as ari

import dblock
from dblock.report import write_report
from tests.graphs import cliques, path, planted

NAMES = (
    *("AutoSpectral", "HierarchicalSpectral", "RegularizedSpectral", "DiSim"),
    *("SphericalMixture", "HermitianMLE", "SparseSubspace"),
)
TRUTH = np.append(np.arange(1200) % 3, np.repeat([3, 4, 5, 6, -1], [12, 12, 12, 12, 3]))


def blocks_beside_cliques(seed=0):
    """Then come a pair and a lone node."""
    parts = planted(1200, 3, 30, seed, mixing=0.1)[0], cliques(4, 12), path(2), [[0]]
    return sparse.block_diag(parts, "csr")


@pytest.mark.parametrize("name", NAMES)
def test_told_k_each_clique_is_a_cluster_and_fragments_are_unplaced(name, tmp_path):
    model = getattr(dblock, name)(7).fit(blocks_beside_cliques())
    assert ari(TRUTH, model.labels_) > 0.97
    assert ari(TRUTH[1200:], model.labels_[1200:]) == 1
    assert (model.labels_ < 0).tolist() == (TRUTH < 0).tolist()
    write_report(model.result_, tmp_path / "report.html")
    assert model.result_.describe()["cluster"].nunique() == 7


@pytest.mark.parametrize("name", ["AutoSpectral", "RegularizedSpectral", "DiSim"])
@pytest.mark.parametrize("k", [None, 3])
def test_cliques_never_take_the_blocks_clusters(name, k):
    labels = getattr(dblock, name)(k).fit_predict(blocks_beside_cliques())
    assert ari(TRUTH[:1200], labels[:1200]) > 0.97
    assert labels[1200:].tolist() == ([-1] * 51 if k else TRUTH[1200:].tolist())


@pytest.mark.parametrize("k", [None, 3, 7])
def test_a_cohort(k):
    labels = dblock.JointSpectral(k).fit_predict([blocks_beside_cliques(seed) for seed in range(3)])
    assert ari(TRUTH[:1200], labels[:1200]) == 1
    assert labels[1200:1248].tolist() == ([-1] * 48 if k == 3 else TRUTH[1200:1248].tolist())


def test_a_cohorts_components_are_those_of_all_its_graphs_together():
    first, second = np.zeros((2, 6, 6))
    first[0, 1] = first[3, 4] = second[1, 2] = 1
    cohort = dblock.readers.cohorts.as_cohort([first + first.T, second + second.T])
    assert cohort.components().tolist() == [0, 0, 0, 1, 1, 2]


def test_covariates_leave_the_cliques_as_they_are():
    rng = np.random.default_rng(0)
    covariates = rng.normal(np.eye(3)[TRUTH % 3], 0.3)
    model = dblock.AutoSpectral().fit(blocks_beside_cliques(), covariates=covariates)
    assert ari(TRUTH[:1248], model.labels_[:1248]) > 0.97
    assert model.n_clusters_ == 7


def test_many_separate_pairs_are_each_a_cluster():
    labels = dblock.AutoSpectral().fit_predict(cliques(3000, 2))
    assert labels.tolist() == np.repeat(np.arange(3000), 2).tolist()


def test_a_pair_beside_a_loop_is_a_cluster():
    matrix = sparse.block_diag([path(2), [[1]]])
    assert dblock.AutoSpectral().fit_predict(matrix).tolist() == [0, 0, -1]
