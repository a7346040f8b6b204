import numpy as np
import pytest
from scipy import sparse

import dblock
from dblock.results.bins import BINS, binned_adjacency
from dblock.runtime.job import job


def indicator(labels, count):
    return sparse.csr_array((labels[:, None] == np.arange(count)).astype(float))


@pytest.mark.parametrize(
    ("shape", "k"), [((9, 9), 9), ((700, 700), 3), ((300, 900), 40), ((1200, 1200), 1200)]
)
def test_bins_and_blocks_match_the_reordered_matrix(small_slabs, shape, k):
    matrix = sparse.random_array(shape, density=8 / shape[0], rng=0, dtype=np.float32).tocsr()
    graph, rng = dblock.as_graph(matrix), np.random.default_rng(0)
    rows, columns = (rng.integers(-1, k, size) for size in shape)
    with job() as running:
        binned = binned_adjacency(graph, rows, columns, k)
        assert running.progress.passes == 1

    pools = []
    for bins, labels, degrees in [
        (binned.rows, rows, graph.out_degrees),
        (binned.columns, columns, graph.in_degrees),
    ]:
        order = np.lexsort((-degrees, labels % (k + 1)))
        in_bin = np.repeat(np.arange(len(bins.sizes)), bins.sizes)[order.argsort()]
        pools.append(indicator(in_bin, len(bins.sizes)))
        assert bins.sizes.min() > 0
        assert len(bins.sizes) <= BINS + min(k, 1000) + 1
        assert bins.hubs.tolist() == [n for c in range(k) for n in order[labels[order] == c][:5]]
    np.testing.assert_allclose(binned.weights, (pools[0].T @ matrix @ pools[1]).toarray())
    if k > 1000:
        assert binned.blocks is None
        return
    by_cluster = indicator(rows, k).T @ matrix
    np.testing.assert_allclose(
        binned.blocks.weights, (by_cluster @ indicator(columns, k)).toarray()
    )
    np.testing.assert_allclose(binned.blocks.sent, by_cluster.sum(axis=1))
