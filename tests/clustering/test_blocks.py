import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import dblock
from dblock.clustering.blocks import block_sums
from dblock.runtime.job import job


@pytest.mark.parametrize("directed", [False, True])
def test_scores_match_networkx(small_slabs, directed):
    matrix = sparse.triu(sparse.random_array((400, 400), density=0.05, rng=0), 1)
    matrix = matrix if directed else matrix + matrix.T
    labels = np.arange(400) // 150
    with job():
        sums = block_sums(dblock.as_graph(matrix), labels, labels)
    peer = nx.from_scipy_sparse_array(matrix, create_using=nx.DiGraph if directed else nx.Graph)
    groups = [set(np.flatnonzero(labels == label)) for label in range(3)]
    both_ways = nx.from_scipy_sparse_array(matrix + matrix.T)
    z = np.eye(3)[labels]
    np.testing.assert_allclose(sums.weights, z.T @ (matrix @ z), rtol=1e-6)
    assert sums.modularity == pytest.approx(nx.community.modularity(peer, groups))
    assert sums.conductances == pytest.approx(
        [nx.conductance(both_ways, group, weight="weight") for group in groups]
    )
