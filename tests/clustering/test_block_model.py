import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.special import rel_entr
from sklearn.metrics import mutual_info_score

import dblock
from dblock.clustering.block_model import entropy, information, one_way, planted
from dblock.clustering.multilevel.coarse import block_model
from dblock.clustering.multilevel.level import Level
from dblock.runtime.job import job

TABLE = np.array([[30.0, 2, 0], [5, 41, 9], [1, 0, 12]])


@job()
def model_of(graph, labels):
    return block_model(Level.of(dblock.as_graph(graph)), np.int32(labels))


def test_information_and_entropy_are_scikit_learns():
    expected = mutual_info_score(None, None, contingency=TABLE)
    assert information(sparse.csr_array(TABLE)) == pytest.approx(TABLE.sum() * expected)
    labels = [0] * 5 + [1] * 2 + [2]
    assert entropy([5, 2, 1]) == pytest.approx(8 * mutual_info_score(labels, labels))


def test_direction_against_a_dense_sum():
    expected = rel_entr(TABLE, (TABLE + TABLE.T) / 2).sum()
    assert one_way(sparse.csr_array(TABLE)) == pytest.approx(expected)


def test_two_equal_clusters_have_no_rates_but_the_planted_ones():
    table = np.array([[40.0, 7], [7, 40]])
    found = planted(table.diagonal(), table.sum(axis=1), table.sum(axis=0))
    assert found == pytest.approx(information(sparse.csr_array(table)))


def test_modularity_is_that_of_networkx_and_merging_is_relabelling(small_slabs):
    graph, labels = nx.ring_of_cliques(6, 5), np.arange(30) // 5
    model = model_of(graph, labels)
    cliques = [np.flatnonzero(labels == k) for k in range(6)]
    assert model.modularity == pytest.approx(nx.community.modularity(graph, cliques))
    assert model.edges == graph.number_of_edges()
    assert model.merged(np.arange(6) // 2).score == pytest.approx(
        model_of(graph, labels // 2).score
    )


@pytest.mark.parametrize("degree", [4, 10, 40])
def test_louvains_clusters_of_a_random_graph_do_not_beat_chance(degree):
    graph, labels = nx.gnm_random_graph(600, 300 * degree, seed=0), np.zeros(600)
    for number, nodes in enumerate(nx.community.louvain_communities(graph, seed=0)):
        labels[list(nodes)] = number
    assert 0.3 < model_of(graph, labels).over_chance < 1.1
