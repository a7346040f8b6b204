import pickle

import dask
import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock import RegularizedSpectral
from dblock.errors import InputError
from tests.graphs import cliques, path, planted, real_edges, real_labels, ring, spatial


def test_polblogs():
    graph = dblock.as_graph(real_edges("polblogs")).largest_component()
    labels = RegularizedSpectral(2).fit_predict(graph)
    assert adjusted_rand_score(real_labels("polblogs", graph), labels) >= 0.77


def test_a_planted_graph_of_50_000_nodes():
    matrix, truth = planted(50_000, 20, 40)
    model = RegularizedSpectral(20).fit(matrix)
    assert adjusted_rand_score(truth, model.labels_) >= 0.98
    assert model.converged_
    assert (np.diff(np.bincount(model.labels_)) <= 0).all()


def test_the_embedding_is_that_of_the_dense_laplacian():
    dense = planted(300, 3, 20)[0].toarray().astype(float)
    scale = 1 / np.sqrt(dense.sum(1) + dense.sum(1).mean())
    values, vectors = np.linalg.eigh(scale[:, None] * dense * scale)
    model = RegularizedSpectral(3).fit(dense)
    np.testing.assert_allclose(model.eigenvalues_, values[:-4:-1], rtol=1e-4)
    np.testing.assert_allclose(abs(model.embedding_), abs(vectors[:, :-4:-1]), atol=2e-3)


@pytest.mark.parametrize("k", [2, 5])
def test_separate_triangles_give_one_result(k):
    runs = [RegularizedSpectral(k, random_state=None).fit_predict(cliques(5, 3)) for _ in range(4)]
    assert all((run == runs[0]).all() for run in runs)
    assert (runs[0].reshape(5, 3) == runs[0][::3, None]).all()
    assert runs[0].max() == k - 1


def test_isolated_nodes_and_untouched_fragments_are_unplaced():
    matrix, truth = planted(600, 3, 30)
    model = RegularizedSpectral(3).fit(sparse.block_diag([matrix, path(3), np.zeros((2, 2))]))
    assert model.labels_[600:].tolist() == [-1] * 5
    assert adjusted_rand_score(truth, model.labels_[:600]) > 0.98
    assert np.isfinite(model.embedding_).all()
    assert model.result_.n_unplaced == 5


def test_a_long_whisker_is_placed_with_its_root():
    matrix = sparse.block_diag([cliques(2, 30), path(4)]).tolil()
    matrix[[0, 30, 59, 60], [30, 0, 60, 59]] = 1
    labels = RegularizedSpectral(2).fit_predict(matrix)
    assert labels.tolist() == [1] * 30 + [0] * 34


def test_the_type_of_the_indices_does_not_matter():
    narrow = planted(600, 3, 10)[0]
    wide = narrow.copy()
    wide.indices, wide.indptr = narrow.indices.astype(np.int64), narrow.indptr.astype(np.int64)
    narrow.indices, narrow.indptr = narrow.indices.astype(np.int32), narrow.indptr.astype(np.int32)
    model = RegularizedSpectral(3)
    assert (model.fit_predict(narrow) == model.fit_predict(wide)).all()


def test_a_negative_weight_is_named():
    matrix = cliques(2, 4).tolil()
    matrix[3, 4] = -5
    with pytest.raises(InputError, match="from 3 to 4 has the negative weight -5"):
        RegularizedSpectral(2).fit(matrix)


def test_a_ring_of_200_000_nodes_is_cut_into_arcs():
    labels = RegularizedSpectral(2).fit_predict(ring(200_000))
    assert set(labels) == {0, 1}
    assert (labels[1:] != labels[:-1]).mean() < 0.05


@pytest.mark.parametrize("k", [1, 2, 19, 20])
def test_any_k_up_to_n(k):
    assert set(RegularizedSpectral(k).fit_predict(path(20))) == set(range(k))


@pytest.mark.parametrize("k", [0, 21, 2.5])
def test_other_k_are_refused(k):
    with pytest.raises(InputError, match="from 1 to the number of nodes, 20"):
        RegularizedSpectral(k).fit(path(20))


def test_threads_do_not_change_a_bit(small_slabs):
    matrix, embeddings = spatial(3000, 10), []
    for threads in 1, 3:
        with dask.config.set(num_workers=threads):
            embeddings.append(RegularizedSpectral(8).fit(matrix).embedding_)
    assert (embeddings[0] == embeddings[1]).all()


def test_a_model_clones_and_pickles():
    model = RegularizedSpectral(2, tau=1.0).fit(cliques(2, 4))
    assert clone(model).get_params() == model.get_params()
    assert pickle.loads(pickle.dumps(model)).to_frame().equals(model.to_frame())
