import numpy as np
import pytest
from scipy import sparse

import dblock
from dblock.graph.filtering import thinned
from dblock.runtime.job import job
from tests.graphs import to_scipy

ARCS = sparse.random_array((200, 200), density=0.2, rng=0, dtype=np.float32).tocsr()


@pytest.mark.parametrize(
    "matrix", [ARCS, (ARCS + ARCS.T) > 0, ARCS[:150]], ids=["directed", "undirected", "bipartite"]
)
def test_the_same_edges_go_however_the_graph_is_read(matrix, monkeypatch):
    with job():
        held = to_scipy(thinned(dblock.as_graph(matrix), 0.7, 1).adjacency).toarray()
        monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**12)
        graph, other = (thinned(dblock.as_graph(matrix), 0.7, seed) for seed in (1, 2))
    assert len(graph.row_cuts) > 3
    assert np.array_equal(graph.to_scipy().toarray(), held)
    assert np.array_equal(to_scipy(graph.transpose).toarray().T, held)
    assert np.array_equal(held, matrix.toarray() * (held != 0))
    assert np.allclose(graph.out_degrees, held.sum(axis=1))
    assert np.allclose(graph.in_degrees, held.sum(axis=0))
    assert (
        graph.adjacency.n_entries == np.count_nonzero(held) == pytest.approx(0.7 * matrix.nnz, 0.03)
    )
    assert (other.to_scipy() * held).count_nonzero() == pytest.approx(0.7**2 * matrix.nnz, 0.05)
