import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from dblock.clustering.multilevel import louvain_kernel
from dblock.clustering.multilevel.level import kernel_arrays
from dblock.clustering.multilevel.louvain import louvain_runs
from dblock.clustering.multilevel.overlap import adjusted_rand
from dblock.graph.csr import Slab, readonly
from dblock.runtime.job import job

GRAPH = nx.les_miserables_graph()
MATRIX = nx.to_scipy_sparse_array(GRAPH, dtype=np.float32)


def slab_of(matrix):
    return Slab(0, matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data)


def communities(labels):
    return [np.array(GRAPH)[labels == label] for label in range(labels.max() + 1)]


@pytest.mark.parametrize("resolution", [0.5, 1, 3])
@job()
def test_it_reaches_the_modularity_that_networkx_does(resolution):
    runs = louvain_runs(slab_of(MATRIX), [resolution] * 3, np.random.default_rng(0))
    peer = nx.community.louvain_communities(GRAPH, resolution=resolution, seed=0)
    least, *ours = (
        nx.community.modularity(GRAPH, clusters, resolution=resolution)
        for clusters in (peer, *map(communities, runs))
    )
    assert max(ours) > least - 0.005


def test_modularity_is_networkxs():
    labels = np.random.default_rng(0).integers(4, size=len(GRAPH), dtype=np.int32)
    found = louvain_kernel.modularity(*kernel_arrays(slab_of(MATRIX)), *readonly(labels))
    assert found == pytest.approx(nx.community.modularity(GRAPH, communities(labels)))


def test_the_rand_index_of_groups_is_that_of_their_nodes():
    first, second, sizes = np.random.default_rng(0).integers(1, 6, size=(3, 40))
    expected = adjusted_rand_score(np.repeat(first, sizes), np.repeat(second, sizes))
    assert adjusted_rand(first, second, sizes) == pytest.approx(expected)


def test_noise_keeps_the_graph_undirected_and_its_loops_as_they_are():
    matrix, rng = MATRIX + sparse.eye_array(len(GRAPH), dtype=np.float32), np.random.default_rng(0)
    keys, factors, noisy = rng.integers(64, size=len(GRAPH)), rng.random(64), matrix.copy()
    noisy.data = louvain_kernel.with_noise(*kernel_arrays(slab_of(matrix)), keys, factors)
    expected = matrix.toarray() * factors[keys ^ keys[:, None]]
    np.fill_diagonal(expected, 1)
    np.testing.assert_allclose(noisy.toarray(), expected, rtol=1e-6)
