import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock.errors import InputError
from tests.cohorts import block_chances, cohort, sampled
from tests.graphs import planted, real, real_edges


def scaled(matrices):
    return np.array([len(own) * own / np.abs(own).sum() for own in matrices])


def summed_squares(matrices):
    total = sum(own @ own.T + own.T @ own for own in scaled(matrices)) / 2
    return total - np.diag(np.diag(total))


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(("n", "slab"), [(60, 2**22), (60, 2**11), (450, 2**15)])
def test_everything_is_what_dense_algebra_gives(n, slab, directed, monkeypatch):
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", slab)
    monkeypatch.setattr("dblock.methods.joint.scores.TILE", 2)
    (matrices, blocks), rng = cohort(5, n, directed=directed), np.random.default_rng(1)
    noise = rng.uniform(1, 2, (n, n))
    matrices = [own * (noise + noise.T) * 10.0**power for power, own in enumerate(matrices)]
    matrices[1][: n // 2, : n // 2] *= matrices[2][: n // 2, : n // 2] > 0  # Its slabs differ.
    model = dblock.JointSpectral(3, n_components=4, tol=1e-3).fit(matrices)

    values, vectors = np.linalg.eigh(summed_squares(matrices))
    v, z = model.embedding_, np.eye(3)[model.labels_]
    np.testing.assert_allclose(model.spectrum_[:4], values[::-1][:4], 5e-3)
    np.testing.assert_allclose(np.linalg.svd(v[:, :3].T @ vectors[:, -3:])[1], 1, atol=1e-3)
    np.testing.assert_allclose(model.scores_, v.T @ scaled(matrices) @ v, atol=1e-5)
    gaps = model.scores_[:, None] - model.scores_
    np.testing.assert_allclose(model.distances_, np.linalg.norm(gaps, axis=(2, 3)))
    nearest = np.argsort(model.distances_)[:, 1]
    assert model.graphs_["nearest"].astype(int).tolist() == nearest.tolist()
    np.testing.assert_allclose(model.cluster_weights_, z.T @ np.array(matrices) @ z, 1e-5)
    assert adjusted_rand_score(blocks, model.labels_) == 1


def test_a_heavy_tail_is_tamed_but_the_weights_between_clusters_are_the_users():
    noise = np.random.default_rng(0).lognormal(0, 1, (60, 60))
    matrices = [unit * matrix * noise * noise.T for unit, matrix in enumerate(cohort()[0], 1)]
    model = dblock.JointSpectral(3).fit(matrices)
    logarithms = [np.log1p(matrix / np.median(matrix[matrix > 0])) for matrix in matrices]
    tamed = dblock.JointSpectral(3, tame=False).fit(logarithms)
    np.testing.assert_allclose(model.distances_, tamed.distances_, atol=1e-4)
    np.testing.assert_allclose(model.cluster_weights_.sum((1, 2)), np.sum(matrices, (1, 2)), 1e-5)


def test_blocks_that_cancel_in_the_mean_graph_are_found():
    rng, blocks = np.random.default_rng(0), np.arange(200) % 2
    chances = block_chances(blocks, 0.1, 0.02), block_chances(blocks, 0.02, 0.1)
    model = dblock.JointSpectral().fit([sampled(own, rng) for own in chances * 4])
    assert adjusted_rand_score(blocks, model.labels_) == 1


@pytest.mark.parametrize(("n", "k"), [(90, 3), (500, 5), (800, 40), (1200, 60)])
def test_k_is_chosen_at_the_gap(n, k):
    rng, blocks = np.random.default_rng(0), np.arange(n) % k
    graphs = [sampled(block_chances(blocks, 0.6, 0.01), rng) for _ in range(3)]
    assert dblock.JointSpectral(n_components=8).fit(graphs).n_clusters_ == k


def test_only_an_odd_graph_stands_out():
    matrices, blocks = cohort(12)
    assert not dblock.JointSpectral(3).fit(matrices).graphs_["stands_out"].any()
    matrices[4] = sampled(block_chances(blocks, 0.02, 0.3), np.random.default_rng(0))
    model = dblock.JointSpectral(3, n_components=6).fit(matrices)
    assert model.graphs_.query("stands_out")["graph"].tolist() == ["4"]
    assert "Standing out: 4." in str(model.result_)


@pytest.mark.filterwarnings("ignore:The groups have so few")
def test_one_result_on_threads_on_a_cluster_and_from_a_checkpoint(
    on_cluster, monkeypatch, tmp_path
):
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**15)
    graphs = [planted(450, 3, degree, mixing=0.2)[0] for degree in (8, 30)]
    graphs += [sparse.triu(graphs[0]) + sparse.eye_array(450, k=-1), graphs[0] * 2]
    model = dblock.JointSpectral(3, n_components=3, fdr=1)

    def found(own):
        own.fit(graphs, groups=list("abab"))
        return own.labels_.tolist(), own.scores_.tolist(), own.differences_.to_csv()

    expected = found(model)
    with on_cluster():
        assert found(clone(model)) == expected
    for _ in range(2):
        assert found(clone(model).set_params(checkpoint=tmp_path)) == expected
    with pytest.raises(InputError, match="graph"):
        dblock.JointSpectral(**model.get_params() | {"checkpoint": tmp_path}).fit(graphs[:2])
    assert np.array_equal(pickle.loads(pickle.dumps(model)).distances_, model.distances_)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"n_clusters": 61}, "K"),
        ({"n_components": 0}, "from 1"),
        ({"fdr": 5}, "a share"),
        ({"stability": 3}, "no refits"),
    ],
)
def test_bad_parameters_are_refused(parameters, cause):
    with pytest.raises(InputError, match=cause):
        dblock.JointSpectral(**parameters).fit(cohort(2)[0])


@pytest.mark.parametrize(("name", "least"), [("mice", 0.97), ("hnu1", 0.99)])
def test_the_nearest_graph_has_the_same_label(name, least):
    graphs = dblock.JointSpectral().fit(real_edges(name), directed=False).graphs_
    labels = pd.read_csv(real(name) / "graphs.csv", index_col="graph")["label"]
    assert np.mean(labels[graphs["graph"]].array == labels[graphs["nearest"]].array) >= least
