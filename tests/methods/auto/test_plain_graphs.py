"""Graphs on which anyone can see the answer."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.metrics import adjusted_rand_score as ari

from dblock import AutoSpectral, simulate
from dblock.clustering.multilevel.fine import FineClusters
from tests.graphs import planted, spatial, undirected


@pytest.mark.parametrize(("count", "size"), [(3, 4), (100, 5), (1500, 6)])
def test_a_ring_of_cliques(count, size):
    graph = nx.to_scipy_sparse_array(nx.ring_of_cliques(count, size), range(count * size))
    assert ari(np.arange(count * size) // size, AutoSpectral().fit_predict(graph)) == 1


def test_three_cliques_whose_leaders_are_linked():
    graph = nx.disjoint_union_all([nx.complete_graph(5)] * 3)
    graph.add_edges_from([(0, 5), (5, 10), (10, 0)])
    assert ari(np.arange(15) // 5, AutoSpectral().fit_predict(graph)) == 1


@pytest.mark.parametrize(("count", "size"), [(150, 60), (300, 50), (500, 100), (2000, 20)])
def test_many_small_blocks(count, size):
    matrix, truth = planted(count * size, count, 16, mixing=0.25)
    assert ari(truth, AutoSpectral().fit_predict(matrix)) > 0.98


@pytest.mark.parametrize(("degree", "mixing"), [(16, 0.1), (20, 0.3)])
def test_blocks_of_very_different_sizes(degree, mixing):
    sizes, rng = np.array([20, 50, 150, 400, 1000, 3000, 8000, 20_000]), np.random.default_rng(1)
    truth = np.repeat(np.arange(8), sizes)
    rows = rng.integers(len(truth), size=degree // 2 * len(truth))
    within = (sizes.cumsum() - sizes)[truth[rows]] + rng.integers(sizes[truth[rows]])
    columns = np.where(rng.random(len(rows)) < mixing, rng.permutation(rows), within)
    labels = AutoSpectral(8).fit_predict(undirected(rows, columns, len(truth)))
    shared = pd.crosstab(truth, labels).to_numpy()
    assert (shared.max(axis=1) > 0.9 * np.maximum(sizes, shared.sum(axis=0)[::-1])).all()


@pytest.mark.parametrize("size", [40, 300, 3000])
@pytest.mark.parametrize("degree", [3, 6, 20])
@pytest.mark.parametrize("loops", [0, 1])
def test_a_random_graph_is_one_cluster(size, degree, loops):
    matrix = nx.to_scipy_sparse_array(nx.gnm_random_graph(size, size * degree // 2, seed=size))
    assert AutoSpectral().fit(matrix + loops * sparse.eye_array(size)).n_clusters_ == 1


@pytest.mark.parametrize("k", [1, 3])
def test_pairs_listed_once_by_the_numbers_in_their_names(k):
    pairs = sparse.triu(planted(300, k, 16, mixing=0.2)[0], 1).tocoo()
    frame = "n" + pd.DataFrame({"source": pairs.row, "target": pairs.col}).astype(str)
    assert AutoSpectral().fit(frame).n_clusters_ == k


def test_levels_never_change_the_labels():
    matrix = spatial(6000, 8)
    result = AutoSpectral(levels=[3, 5000]).fit(matrix).result_
    assert result.labels.tolist() == AutoSpectral().fit_predict(matrix).tolist()
    assert result.cut(5000).max() == 4999


def test_noise_does_not_divide_faint_blocks():
    sample = simulate.dcsbm(10_000, 5, 15, mixing=0.55)
    model = AutoSpectral().fit(sample.graph)
    assert (model.n_clusters_, ari(sample.labels, model.labels_) > 0.83) == (5, True)
    assert "times as well as any could in a random graph" in " ".join(model.result_.notes)


def test_told_k_faint_blocks_that_avoid_themselves_are_found():
    sample = simulate.dcsbm(6000, 3, 14, block_matrix=1 - 0.75 * np.eye(3))
    assert ari(sample.labels, AutoSpectral(3).fit_predict(sample.graph)) > 0.3


def test_noise_within_large_blocks_does_not_call_for_finer_clusters(monkeypatch):
    """A second, finer coarse graph would take several times the memory."""
    made, make = [], FineClusters.of
    monkeypatch.setattr(FineClusters, "of", lambda *inputs: made.append(make(*inputs)) or made[-1])
    assert AutoSpectral().fit(planted(200_000, 10, 8, mixing=0.3)[0]).n_clusters_ == 10
    assert len(made) == 2  # The second lie within the blocks, and are no finer.
    assert max(map(len, made)) < 1000


@pytest.mark.parametrize(("slab", "k"), [(2**16, 100), (2**16, None), (2**22, None)])
def test_dense_blocks_stay_apart_however_many_slabs_move_at_once(monkeypatch, slab, k):
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", slab)
    matrix, truth = planted(30_000, 100, 200)
    assert ari(truth, AutoSpectral(k).fit_predict(matrix)) == 1


@pytest.mark.parametrize(
    ("size", "count", "degree", "mixing"), [(20_000, 30, 20, 0.5), (100_000, 30, 40, 0.65)]
)
def test_large_blocks_with_few_triangles_stay_apart(size, count, degree, mixing):
    """The first fine clusters are noise here, and the moves from them put blocks together."""
    matrix, truth = planted(size, count, degree, mixing=mixing)
    model = AutoSpectral().fit(matrix)
    assert (model.n_clusters_, ari(truth, model.labels_) > 0.99) == (count, True)
    rows = np.asarray(model.embedding_)  # It has fewer columns than there are blocks.
    centres = pd.DataFrame(rows).groupby(truth).mean().to_numpy()
    assert np.mean(KDTree(centres).query(rows)[1] == truth) > 0.5
