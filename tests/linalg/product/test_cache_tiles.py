import numpy as np
import pytest
from scipy import sparse

import dblock
from dblock.linalg.operators import Precision
from dblock.linalg.product import tiles
from dblock.linalg.product.alignment import WINDOW, Panel
from dblock.runtime.job import job
from dblock.tall.array import Tall

N = 3 * WINDOW + 100
X = np.random.default_rng(0).standard_normal((N, 16), np.float32)
PANEL = Panel(X, np.arange(WINDOW, N + WINDOW, WINDOW))


@job()
def product(graph):
    x = Tall.of(X, graph.column_cuts)
    return dblock.linalg.as_operator(graph).apply(x, Precision.SINGLE).to_numpy()


@pytest.mark.parametrize("weighted", [True, False])
def test_tiles_for_the_cache_change_no_bit(monkeypatch, weighted):
    rows = [sparse.random_array((200, N), density=0.02, rng=0), np.ones((1, N))]
    matrix = sparse.vstack([rows[0], sparse.csr_array(rows[1])], "csr", np.float32)
    graph = dblock.as_graph(matrix := matrix if weighted else 1.0 * (matrix > 0), bipartite=True)
    whole = product(graph)
    monkeypatch.setattr(tiles, "CACHE_BYTES", X.nbytes // 4)
    assert len(list(tiles.cache_tiles(graph.adjacency.slab(0, 201), PANEL))) > 2
    assert np.array_equal(product(graph), whole)
    np.testing.assert_allclose(whole, matrix @ X.astype(float), atol=1e-3)


def test_a_slab_whose_columns_lie_together_stays_whole(monkeypatch):
    matrix = sparse.random_array((300, WINDOW), density=0.05, rng=0, format="csr")
    matrix.resize(300, N)
    monkeypatch.setattr(tiles, "CACHE_BYTES", X.nbytes // 4)
    slab = dblock.as_graph(matrix, bipartite=True).adjacency.slab(0, 300)
    assert len(list(tiles.cache_tiles(slab, PANEL))) == 1
