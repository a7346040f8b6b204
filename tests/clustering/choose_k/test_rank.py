import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import dblock
from dblock.clustering.choose_k import rank
from dblock.clustering.choose_k.noise import undirected_noise
from dblock.clustering.choose_k.rank import CAP, Rank, singular_rank
from dblock.linalg.stopping import Stopping
from dblock.runtime.job import job
from tests.graphs import cliques, planted, ring, spatial


def chosen(graph):
    model = dblock.RegularizedSpectral().fit(graph)
    return model.n_clusters_, " ".join(model.result_.notes)


@pytest.mark.parametrize("k", [2, 3, 10, 11, 27])
def test_planted_blocks_are_counted(k):
    found, said = chosen(dblock.simulate.dcsbm(200 * k, k, 30, mixing=0.4).graph)
    assert found == k
    assert "clear gap" in said


@pytest.mark.parametrize(("size", "degree"), [(200, 100), (1000, 4), (2000, 30)])
def test_a_random_graph_is_one_cluster(size, degree):
    found, said = chosen(dblock.simulate.dcsbm(size, 1, degree).graph)
    assert found == 1
    assert "no communities" in said


def test_a_spectrum_with_no_gap_leaves_k_to_the_user():
    found, said = chosen(spatial(2500, 15))
    assert found == CAP
    assert "no gap, so K is your choice (-k). Used K=100, the cap" in said


@pytest.mark.parametrize(
    ("graph", "k"),
    [
        (cliques(5, 3), 5),
        (cliques(1, 6), 1),
        (cliques(1, 2), 1),
        (nx.barbell_graph(3, 0), 2),
        (nx.star_graph(20), 1),
        (nx.ring_of_cliques(12, 6), 12),
        (ring(300), 1),
    ],
)
def test_small_graphs(graph, k):
    assert chosen(graph)[0] == k


def test_faint_blocks_in_a_complete_weighted_graph():
    labels = np.arange(150) % 3
    weights = np.random.default_rng(0).uniform(0.4, 0.6, (150, 150))
    weights += 0.05 * (labels == labels[:, None])
    assert chosen(1e6 * (weights + weights.T))[0] == 3


def test_each_solve_starts_from_the_last(monkeypatch):
    starts, solve = [], rank.eigenpairs

    def watched(*arguments, start, **options):
        starts.append(start and start.width)
        return solve(*arguments, start=start, **options)

    monkeypatch.setattr(rank, "eigenpairs", watched)
    assert chosen(planted(3000, 30, 30, mixing=0.2)[0])[0] == 30
    assert starts[0] is None
    assert all(starts[1:])
    assert starts[-1] > starts[1]


def test_the_last_clear_gap_above_the_noise_wins():
    noise = np.linspace(0.99, 0.97, 12)
    assert Rank.of(np.r_[9, 9, 3, 3, 3, noise]) == Rank(5, 5, gap=True)
    assert Rank.of(np.r_[9, 9, 1.2, 1.1, 1.02, noise]) == Rank(2, 5, gap=True)
    assert Rank.of(np.linspace(2, 0.5, 31)) == Rank(20, 20, gap=False)


@pytest.mark.parametrize("k", [1, 4, 12])
def test_singular_triplets_of_a_bipartite_graph(k):
    rows, columns = np.arange(600)[:, None] % k, np.arange(900) % k
    chances = np.where(rows == columns, 0.02 * k, 0.01)
    matrix = sparse.csr_array(np.random.default_rng(0).random((600, 900)) < chances)
    with job():
        found, _ = singular_rank(
            dblock.as_graph(matrix), None, np.random.default_rng(0), Stopping()
        )
    assert len(found.values) == found.left.width == found.right.width == k


@pytest.mark.parametrize("sign", [1, -1])
def test_noise_is_each_rows_variance(small_slabs, sign):
    matrix = sparse.random_array((400, 400), density=0.1, rng=0).toarray()
    scale = np.random.default_rng(0).uniform(0.5, 1, 400)
    with job():
        noise = undirected_noise(dblock.as_graph(matrix), scale, sign)
    expected = 400 * ((matrix + sign * matrix.T) * np.outer(scale, scale)).var(axis=1)
    np.testing.assert_allclose(noise.variances, expected, rtol=1e-4)
