import io
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score as ari

import dblock
from dblock import AutoSpectral, HierarchicalSpectral
from dblock.errors import ConvergenceWarning, DblockWarning, InputError
from tests.graphs import cliques, path, planted, real_edges, real_labels, ring, spatial


def grid(side):
    order = np.random.default_rng(0).permutation(side**2)
    return sparse.kronsum(path(side), path(side), format="csr")[order][:, order]


def edges_cut(matrix, labels):
    rows, columns = matrix.nonzero()
    return (labels[rows] != labels[columns]).sum() // 2


def pieces(matrix, labels):
    ends = np.array(matrix.nonzero())
    ends = ends[:, labels[ends[0]] == labels[ends[1]]]
    return connected_components(sparse.coo_array((ends[0] >= 0, ends), matrix.shape))[0]


def sparse_noise():
    matrix = planted(3000, 1, 4)[0]
    keep = connected_components(matrix)[1] == 0
    return matrix[keep][:, keep]


@pytest.mark.parametrize("k", [None, 2, 9, 300])
@pytest.mark.parametrize("matrix", [spatial(3000, 6), sparse_noise()])
def test_cuts_nest_and_every_cluster_of_each_is_connected(matrix, k):
    result = HierarchicalSpectral(k).fit(matrix).result_
    assert result.n_clusters == (k or result.n_clusters)
    assert result.cut(result.n_clusters).tolist() == result.labels.tolist()
    assert hierarchy.is_valid_linkage(result.linkage)
    assert hierarchy.is_monotonic(result.linkage)
    coarser = result.cut(1)
    for count in sorted({2, 5, 40, result.n_clusters, len(result.linkage) + 1}):
        labels = result.cut(count)
        assert pieces(matrix, labels) == labels.max() + 1 == count
        assert len(set(zip(labels, coarser, strict=True))) == count
        assert (np.diff(np.bincount(labels)) <= 0).all()
        coarser = labels
    assert ari(hierarchy.fcluster(result.linkage, 5, "maxclust")[coarser], result.cut(5)) == 1


def test_it_finds_both_levels_of_a_nested_partition():
    chances = 0.02 + np.kron(np.eye(3), np.full((4, 4), 0.3)) + 2.5 * np.eye(12)
    sample = dblock.simulate.dcsbm(3600, 12, 30, block_matrix=chances)
    result = HierarchicalSpectral().fit(sample.graph).result_
    assert ari(sample.labels, result.cut(12)) > 0.98
    assert ari(sample.labels // 4, result.cut(3)) > 0.98
    assert result.n_clusters == 3
    assert any(
        note.endswith("look: --levels 12") or "--levels 12," in note for note in result.notes
    )


def test_cell_classes_of_very_different_sizes():
    graph = dblock.as_graph(real_edges("zeisel"), directed=False)
    model = AutoSpectral().fit(graph)
    assert model.result_.method == "hierarchical"
    assert ari(real_labels("zeisel", graph), model.labels_) > 0.5  # Leiden has 0.46.


@pytest.mark.parametrize("kind", [AutoSpectral, dblock.RegularizedSpectral])
@pytest.mark.parametrize(
    ("make", "k", "most"), [(lambda: grid(240), 4, 960), (lambda: ring(30_000), 3, 12)]
)
def test_a_crowded_spectrum_is_resolved(kind, make, k, most):
    with warnings.catch_warnings(action="error", category=ConvergenceWarning):
        model = kind(k).fit(matrix := make())
    assert edges_cut(matrix, model.labels_) <= most
    assert np.bincount(model.labels_).min() > len(model.labels_) / k / 2


@pytest.mark.parametrize("name", ["DiSim", "SphericalMixture", "HermitianMLE", "SparseSubspace"])
@pytest.mark.parametrize("k", [2, 3])
def test_other_methods_say_that_it_is_not(name, k):
    with pytest.warns(ConvergenceWarning, match="has not resolved"):
        assert not getattr(dblock, name)(k, tol=0.02).fit(ring(6000)).converged_


@pytest.mark.parametrize("graph", [nx.star_graph(2000), nx.complete_graph(7), nx.path_graph(7)])
@pytest.mark.parametrize("k", [1, 3, 7])
def test_any_k_of_any_graph(graph, k):
    labels = HierarchicalSpectral(k).fit_predict(graph)
    assert pieces(nx.to_scipy_sparse_array(graph), labels) == labels.max() + 1 == k


def test_components_stay_whole_and_fragments_are_unplaced():
    parts = [spatial(900, 8), spatial(600, 8), cliques(1, 30), path(2), sparse.csr_array((1, 1))]
    matrix = sparse.block_diag(parts, format="csr")
    assert (
        HierarchicalSpectral(2).fit_predict(matrix).tolist()
        == np.repeat([0, 1, -1], [900, 600, 33]).tolist()
    )
    result = HierarchicalSpectral().fit(matrix).result_
    assert (result.cut(2) < 0).tolist() == [False] * 1530 + [True] * 3
    assert len(set(result.labels[1500:1530])) == 1
    assert sorted(set(HierarchicalSpectral(2).fit_predict(cliques(5, 4)))) == [0, 1]


def test_a_directed_graph_is_taken_as_its_sum_with_its_transpose():
    matrix, truth = planted(1200, 6, 30, mixing=0.3)
    model = HierarchicalSpectral(refine=False).fit(sparse.triu(matrix))
    assert ari(truth, model.labels_) > 0.7
    assert ari(truth, HierarchicalSpectral().fit_predict(sparse.triu(matrix))) > 0.99


def test_one_result_on_any_workers_and_in_any_budget(monkeypatch, on_cluster):
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**14)
    matrix = planted(1500, 3, 16, mixing=0.3)[0]  # Its first coarse graph is in scratch.
    expected = HierarchicalSpectral().fit(matrix).result_
    with on_cluster():
        there = HierarchicalSpectral().fit(matrix).result_
    with dblock.settings(memory="600MB"):
        small = HierarchicalSpectral().fit(matrix).result_
    for found in there, small:
        assert found.table.equals(expected.table)
        np.testing.assert_array_equal(found.linkage, expected.linkage)


def test_a_finished_checkpoint_spares_the_sweeps(tmp_path):
    first, again = (AutoSpectral(checkpoint=tmp_path).fit(spatial(3000, 8)) for _ in range(2))
    assert again.result_.table.equals(first.result_.table)
    assert again.n_passes_ < 0.6 * first.n_passes_


@pytest.mark.parametrize("matrix", [spatial(1500, 8), planted(1500, 5, 30, mixing=0.3)[0]])
def test_levels_are_columns_and_a_saved_result_gives_any(command, matrix):
    sparse.save_npz("graph.npz", sparse.block_diag([path(3), matrix], format="csr"))
    options = "cluster", "graph.npz", "--largest-component"
    done = command(*options, "--levels", "4,16,64", "--save", "r.zarr", "--report", "r.html")
    table, result = pd.read_csv(io.StringIO(done.stdout)), dblock.open_result("r.zarr")
    assert list(table) == ["node", "cluster", "confidence", "cluster_4", "cluster_16", "cluster_64"]
    for k in 4, 16, 64:
        assert table[f"cluster_{k}"].tolist() == result.cut(k).tolist()
        assert set(result.cut(k)) == set(range(-1, k))
    plain = pd.read_csv(io.StringIO(command(*options).stdout))
    assert result.cut(result.n_clusters).tolist() == plain["cluster"].tolist()
    with open("r.html", encoding="utf-8") as page:
        assert 'alt="Tree"' in page.read()


def test_refusals(command):
    matrix = cliques(3, 4)
    with pytest.raises(InputError, match="1 to 12 clusters"):
        AutoSpectral(3).fit(matrix).result_.cut(13)
    with pytest.raises(InputError, match="has no tree"):
        dblock.DiSim(3).fit(matrix).result_.cut(2)
    for levels in "4,x", [0], 2.5:
        with pytest.raises(InputError, match="numbers of clusters"):
            HierarchicalSpectral(levels=levels).fit(matrix)
    with pytest.warns(DblockWarning, match="only 12 finest"):
        HierarchicalSpectral(levels=[50]).fit(matrix)
    sparse.save_npz("graph.npz", matrix)
    refused = command("cluster", "graph.npz", "--method", "disim", "--levels", 2)
    assert (refused.returncode, "--levels does not apply" in refused.stderr) == (2, True)
