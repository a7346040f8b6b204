import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

from dblock.graph.components import number_by_size
from dblock.graph.csr import balanced_cuts
from dblock.graph.in_memory import graph_from_matrix
from tests.graphs import cliques, to_scipy


@pytest.mark.parametrize("shape", [(2000, 2000), (1500, 900)])
def test_components_match_scipy(small_slabs, shape):
    matrix = sparse.random_array(shape, density=1 / 1500, rng=1).tocsr()
    square = matrix if shape[0] == shape[1] else sparse.bmat([[None, matrix], [matrix.T, None]])
    found = graph_from_matrix(matrix).components()
    assert adjusted_rand_score(connected_components(square, directed=False)[1], found) == 1
    assert (np.diff(np.bincount(found)) <= 0).all()


def test_the_largest_component_keeps_its_ids_and_edges():
    matrix = sparse.block_diag([cliques(1, 3), 2 * cliques(1, 4), cliques(1, 2)])
    largest = graph_from_matrix(matrix).largest_component()
    assert largest.node_ids.to_pylist() == [3, 4, 5, 6]
    assert (to_scipy(largest.adjacency) != 2 * cliques(1, 4)).nnz == 0


@pytest.mark.parametrize("kind", ["raw", "log", "rank"])
def test_a_subgraph_remembers_where_its_nodes_stood(kind):
    graph = graph_from_matrix(sparse.block_diag([cliques(1, 2), 2 * cliques(1, 4)]))
    part = graph.largest_component().with_weights(kind).subgraph(np.arange(4) > 0)
    assert (part.positions.tolist(), part.whole_nodes) == ([3, 4, 5], 6)


def test_groups_are_numbered_by_size_then_by_first_member():
    assert number_by_size(np.array([7, 3, -1, 5, 5, 3])).tolist() == [2, 0, -1, 1, 1, 0]


def test_cuts_follow_entries_so_that_a_hub_stands_alone(small_slabs):
    counts = np.full(1000, 2)
    counts[0] = 100_000
    assert balanced_cuts(np.append(0, counts.cumsum()))[:2] == (0, 1)
