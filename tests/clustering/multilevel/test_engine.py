import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock.clustering.components import Components
from dblock.clustering.multilevel import beliefs
from dblock.clustering.multilevel.beliefs import refine_beliefs
from dblock.clustering.multilevel.coarse import cluster_weights, coarsened
from dblock.clustering.multilevel.confidence import community_confidence
from dblock.clustering.multilevel.fine import FineClusters
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted, move, restore_emptied_clusters
from dblock.clustering.multilevel.spilled import Spilled
from dblock.clustering.multilevel.sums import grow, node_sums
from dblock.graph.csr import Slab
from dblock.runtime.job import job
from tests.graphs import cliques, path, planted, spatial

SQUARE = sparse.random_array((900, 900), density=0.02, rng=0).tocsr()
WIDE = sparse.random_array((400, 500), density=0.04, rng=1).tocsr()
KINDS = {
    "weighted": (SQUARE + SQUARE.T, SQUARE + SQUARE.T),
    "directed": (SQUARE, SQUARE + SQUARE.T),
    "unweighted": (SQUARE > 0, 1.0 * (SQUARE > 0) + (SQUARE > 0).T),
    "bipartite": (WIDE, sparse.block_array([[None, WIDE], [WIDE.T, None]]).tocsr()),
}


def level_of(matrix):
    return Level.of(dblock.as_graph(matrix))


def indicators(labels):
    return np.eye(labels.max() + 2)[labels][:, :-1]


def some_labels(k):
    labels = np.random.default_rng(0).permutation(900) % (k + 1) - 1
    return labels.astype(np.int32)


def modularity(matrix, labels):
    blocks = indicators(labels).T @ matrix @ indicators(labels) / matrix.sum()
    return blocks.trace() - (blocks.sum(axis=1) ** 2).sum()


def fine_clusters(matrix):
    graph = dblock.as_graph(matrix)
    return FineClusters.of(Level.of(graph), Components.of(graph, None), 0, np.random.default_rng(0))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("unused", [0, 10**6])
@job()
def test_sums_by_label_are_the_dense_product(small_slabs, kind, unused):
    (matrix, whole), labels = KINDS[kind], some_labels(40)
    found = sparse.vstack(level_of(matrix).map(node_sums, labels, 40 + unused))
    np.testing.assert_allclose(found[:, :40].toarray(), whole @ indicators(labels), rtol=1e-5)
    assert found.nnz == np.count_nonzero(whole @ indicators(labels))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("k", "stored"), [(5, False), (60, False), (600, True)])
@job()
def test_the_coarse_graph_is_the_dense_one(small_slabs, kind, k, stored):
    (matrix, whole), labels = KINDS[kind], some_labels(k)
    coarse, z = coarsened(level_of(matrix), labels), indicators(labels)
    assert isinstance(coarse.graph.adjacency, Spilled) == stored
    rows = sparse.vstack(coarse.slabs().collect(Slab.to_scipy, len(coarse)))
    for found in rows, cluster_weights(level_of(matrix), labels):
        np.testing.assert_allclose(found.toarray(), z.T @ whole @ z, 1e-5)
    np.testing.assert_allclose(coarse.degrees, (z.T @ whole @ z).sum(axis=1), 1e-5)


@pytest.mark.parametrize("weight", [1, 255, 256, 70_000, 0.5])
@job()
def test_a_spilled_graph_keeps_its_weights_through_a_regrouping(small_slabs, monkeypatch, weight):
    monkeypatch.setattr("dblock.graph.build.shuffle.MOST_READS", 2)
    matrix = weight * (KINDS["weighted"][0] > 0)
    found = cluster_weights(level_of(matrix), np.arange(900, dtype=np.int32)[::-1])
    assert np.array_equal(found.toarray(), matrix.toarray()[::-1, ::-1])


@pytest.mark.parametrize("kind", KINDS)
@job()
def test_pieces_are_scipys_components_within_clusters(small_slabs, kind):
    (matrix, whole), labels = KINDS[kind], some_labels(20)
    expected = connected_components(whole.toarray() * (labels[:, None] == labels))[1]
    found = level_of(matrix).pieces(labels)
    assert adjusted_rand_score(expected[labels >= 0], found[labels >= 0]) == 1
    assert ((found < 0) == (labels < 0)).all()


@given(st.integers(0, 10**6))
@job()
def test_on_one_slab_no_sweep_lowers_modularity(seed):
    rng = np.random.default_rng(seed)
    matrix = sparse.random_array((40, 40), density=0.1, rng=seed).toarray()
    matrix, labels = matrix + matrix.T, rng.integers(12, size=40).astype(np.int32)
    moved = move(level_of(matrix), labels, 1.0, rng, most=1)
    assert modularity(matrix, moved) >= modularity(matrix, labels) - 1e-6


@job()
def test_visiting_only_the_nodes_in_doubt_loses_no_modularity(small_slabs):
    matrix, rng = spatial(4000, 8), np.random.default_rng(0)
    level, alone = level_of(matrix), np.arange(4000, dtype=np.int32)
    every_node = alone
    for _ in range(4):  # A first sweep visits every node.
        every_node = move(level, every_node, 1.0, rng, most=1)
    in_doubt = move(level, alone, 1.0, rng, most=4)
    dense = matrix.toarray()
    assert modularity(dense, in_doubt) > 0.98 * modularity(dense, every_node)


@job()
def test_slabs_do_not_go_on_swapping_labels(monkeypatch):
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**12)
    pairs = sparse.eye_array(400, k=200)  # Each node's one neighbour is in another slab.
    labels = move(
        level_of(pairs + pairs.T), np.arange(400, dtype=np.int32), 1.0, np.random.default_rng(0)
    )
    assert (labels[:200] == labels[200:]).all()


@pytest.mark.parametrize("matrix", [spatial(6000, 8), planted(3000, 1, 60)[0]])
@job()
def test_fine_clusters_number_a_few_hundred(small_slabs, matrix):
    fine = fine_clusters(matrix)
    assert 256 < len(fine.sizes) < 1200
    z = indicators(fine.labels)
    np.testing.assert_allclose(fine.weights.toarray(), z.T @ matrix @ z)


@job()
def test_the_coarse_spectrum_is_that_of_the_projected_laplacian():
    matrix, tau = spatial(1500, 8), 2.0
    fine = fine_clusters(matrix)
    spectrum = fine.spectrum(tau, 6)
    vectors, scale = fine.start(spectrum, tau).to_numpy(), (matrix.sum(axis=1) + tau) ** -0.5
    laplacian = matrix.toarray() * np.outer(scale, scale)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(6), atol=1e-4)
    np.testing.assert_allclose(vectors.T @ laplacian @ vectors, np.diag(spectrum.values), atol=1e-4)
    assert (spectrum.values <= np.linalg.eigvalsh(laplacian)[:-7:-1]).all()


@job()
def test_labels_grow_only_within_their_group():
    labels, groups = np.int32([0, -1, -1, -1, -1, 1, -1]), np.int32([0, 0, 0, 0, 1, 1, 2])
    assert grow(level_of(path(7)), labels, groups).tolist() == [0, 0, 0, 0, 1, 1, -1]


@job()
def test_two_beliefs_mend_spoiled_labels(small_slabs):
    (matrix, truth), rng = planted(2000, 10, 30, mixing=0.4), np.random.default_rng(0)
    labels = compacted(np.where(rng.random(2000) < 0.5, rng.permutation(truth), truth))
    found, confidence = refine_beliefs(level_of(matrix), labels)
    assert (found == truth).mean() > 0.995
    assert 0.9 < np.median(confidence) <= 1


@job()
def test_beliefs_visit_only_nodes_in_doubt_and_keep_the_rates_of_all(small_slabs, monkeypatch):
    (matrix, truth), rng = planted(2000, 10, 30, mixing=0.4), np.random.default_rng(0)
    labels = compacted(np.where(rng.random(2000) < 0.1, rng.permutation(truth), truth))
    states, step = [], beliefs._step
    monkeypatch.setattr(beliefs, "_step", lambda *given: states.append(step(*given)) or states[-1])
    monkeypatch.setattr(beliefs, "SETTLED", -1)
    z = indicators(refine_beliefs(level := level_of(matrix), labels)[0])
    assert states[-1].in_doubt.mean() < 0.1
    inside = np.diag(z.T @ matrix @ z) / level.unit
    np.testing.assert_allclose(states[-1].moments[2], inside, rtol=0.1)


@job()
def test_beliefs_doubt_their_mistakes_and_leave_unplaced_nodes_out():
    (matrix, truth), rng = planted(2000, 4, 8, mixing=0.35), np.random.default_rng(0)
    noisy = np.where(rng.random(2000) < 0.5, truth, rng.integers(4, size=2000)).astype(np.int32)
    noisy[:10] = -1
    found, lead = refine_beliefs(level_of(matrix), noisy)
    assert (found[:10] == -1).all()
    assert adjusted_rand_score(truth[10:], found[10:]) > 0.85
    right = (found == truth)[10:]
    assert lead[10:][right].mean() > 0.9 > 0.6 > lead[10:][~right].mean()


@job()
def test_a_cluster_that_beliefs_empty_can_be_restored():
    labels = np.repeat(np.int32([0, 1]), 10)
    labels[[0, 10]] = 2
    found = refine_beliefs(level_of(cliques(2, 10)), labels)[0]
    assert np.bincount(found).tolist() == [10, 10]
    assert restore_emptied_clusters(labels, found).tolist() == labels.tolist()


@job()
def test_beliefs_leave_clusters_that_avoid_themselves_alone():
    labels = np.repeat(np.int32([0, 1]), 5)
    found = refine_beliefs(level_of(1.0 * (labels != labels[:, None])), labels)[0]
    assert found.tolist() == labels.tolist()


@pytest.mark.parametrize("kind", KINDS)
@job()
def test_confidence_is_that_of_its_dense_definition(small_slabs, kind):
    (matrix, whole), leaves = KINDS[kind], some_labels(12)
    level, labels = level_of(matrix), np.where(leaves < 0, -1, leaves % 3)
    steadiness, z = np.linspace(0.2, 1, 12), indicators(labels)
    sums = whole @ z / level.unit
    inside, rival = (sums * z).sum(axis=1) + 1e-9, (sums * (1 - z)).max(axis=1)
    steady = (whole @ (z * steadiness[leaves, None]) * z).sum(axis=1) / level.unit / inside
    lead = np.maximum(inside - rival, 0) / np.sqrt(inside + rival) + 0.05
    expected = (steadiness[leaves] + steady) / 2 * lead / (lead + 0.5) * (labels >= 0)
    found = community_confidence(level, labels, np.ones(900), leaves, steadiness)
    np.testing.assert_allclose(found, expected, atol=1e-4)
