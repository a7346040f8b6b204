import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score, normalized_mutual_info_score
from sklearn.metrics import adjusted_rand_score as ari

import dblock
from dblock import ConnectivityTypes
from dblock.clustering.multilevel.level import Level
from dblock.clustering.profiles.table import block_table
from dblock.methods.types.likelihood import PSEUDOCOUNT, moved
from dblock.runtime.job import job
from tests.graphs import planted, real_edges, real_labels, typed


@pytest.mark.parametrize("k", [8, None])
def test_it_finds_types_that_never_link_within_themselves(k):
    matrix, truth = typed(800, 8, 15)
    assert ari(truth, ConnectivityTypes(k).fit_predict(matrix)) > 0.98


def test_undirected_and_bipartite_graphs():
    matrix, truth = typed(700, 7, 15)
    assert ari(truth, ConnectivityTypes(7).fit_predict(matrix + matrix.T)) > 0.98
    frame = ConnectivityTypes(14).fit(matrix[:490]).to_frame()
    assert ari(np.append(truth[:490], 7 + truth), frame["cluster"]) > 0.95
    assert frame.groupby("cluster")["side"].nunique().max() == 1


def test_faint_types_start_from_singular_vectors():
    matrix, truth = planted(6000, 20, 24, mixing=0.45)
    model = ConnectivityTypes().fit(matrix)
    assert "singular vectors" in model.result_.notes[0]
    assert ari(truth, model.labels_) > 0.97


def test_a_move_takes_the_likeliest_type():
    matrix, truth = typed(240, 6, 6, noise=0.5)
    z, roots = np.eye(6)[truth], np.sqrt(matrix.toarray() / matrix.data.mean())
    counts = np.hstack([roots @ z, roots.T @ z])
    rates = z.T @ counts + PSEUDOCOUNT
    scores = counts @ np.log(rates / rates.sum(axis=1, keepdims=True)).T
    with job():
        level, labels = Level.of(dblock.as_graph(matrix)), truth.astype(np.int32)
        found, lead = moved(level, labels, block_table(level, labels))
    assert found.tolist() == scores.argmax(axis=1).tolist()
    assert lead == pytest.approx(np.tanh(np.diff(np.sort(scores))[:, -1] / 2), abs=1e-3)


def test_levels_nest_and_a_node_with_no_edges_has_no_type(command):
    sparse.save_npz("graph.npz", sparse.block_diag([typed(400, 8, 12)[0], [[0]]], "csr"))
    options = "--method", "types", "-k", 8, "--levels", "3,20", "--save", "result.zarr"
    frame = pd.read_csv(io.StringIO(command("cluster", "graph.npz", *options).stdout))
    result = dblock.open_result("result.zarr")
    assert hierarchy.is_valid_linkage(result.linkage)
    for k, name in (3, "cluster_3"), (8, "cluster"), (20, "cluster_20"):
        assert frame[name].tolist() == result.cut(k).tolist()
        assert (frame[name].max(), frame[name].iloc[-1]) == (k - 1, -1)
    assert frame.groupby("cluster_20")["cluster"].nunique().max() == 1
    assert frame.groupby("cluster")["cluster_3"].nunique().max() == 1


def test_equal_profiles_are_never_parted():
    model = ConnectivityTypes(9).fit(np.kron(np.eye(3, k=1), np.ones((30, 30))))
    assert model.labels_.tolist() == np.repeat([0, 1, 2], 30).tolist()


def test_the_larval_brain():
    graph = dblock.as_graph(real_edges("larva_brain"))
    truth = pd.factorize(real_labels("larva_brain", graph))[0]
    labels = ConnectivityTypes(17).fit_predict(graph)
    assert adjusted_mutual_info_score(truth[truth >= 0], labels[truth >= 0]) > 0.42


def test_the_optic_lobe():
    whole = dblock.as_graph(real_edges("flywire_right"))
    graph = whole.subgraph(pd.notna(real_labels("flywire_right", whole))).largest_component()
    truth, model = pd.factorize(real_labels("flywire_right", graph))[0], ConnectivityTypes(100)
    labels = model.fit_predict(graph)
    names = linear_sum_assignment(pd.crosstab(labels, truth), maximize=True)[1]
    wrong, sure = names[labels] != truth, model.confidence_ > np.median(model.confidence_)
    assert normalized_mutual_info_score(truth, labels) > 0.85
    assert wrong.mean() < 0.33
    assert wrong[sure].mean() < wrong.mean() / 3


def test_the_default_names_this_method_on_a_directed_weighted_graph():
    matrix = typed(120, 4, 10)[0]
    notes = [str(dblock.AutoSpectral(1).fit(a).result_.notes) for a in (matrix, matrix + matrix.T)]
    assert ["--method types" in text for text in notes] == [True, False]
