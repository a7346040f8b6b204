"""Types of every size, and names from another graph."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score as ari

import dblock
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.tree import average_merges
from dblock.clustering.profiles.rows import nearest
from dblock.errors import InputError
from dblock.methods.types.looseness import loose_clusters
from dblock.runtime.job import job
from tests.brains import TRUTH, brain
from tests.graphs import typed


def test_average_linkage_is_scipys():
    points = np.random.default_rng(0).random((40, 5))
    cosines = points @ points.T / 5 * (1 - np.eye(40))
    theirs = hierarchy.linkage((1 - cosines)[np.triu_indices(40, 1)], "average")
    np.testing.assert_allclose(
        average_merges(sparse.csr_array(cosines))[:, 2], 1 - theirs[:, 2], 1e-4
    )


def test_the_nearest_of_very_sparse_centres():
    rows = sparse.random_array((300, 2000), density=0.01, rng=0, format="csr")
    products = (rows @ rows.T).toarray()
    np.testing.assert_allclose(nearest(rows, rows, 3)[1], -np.sort(-products)[:, :3], 1e-5)


@pytest.mark.parametrize("degree", [3, 40])
@job()
def test_a_mixture_is_loose_and_a_type_is_not_however_few_its_edges(degree):
    matrix, truth = typed(1600, 8, degree)
    level = Level.of(dblock.as_graph(matrix))
    assert not loose_clusters(level, truth.astype(np.int32)).any()
    assert loose_clusters(level, truth.clip(max=5).astype(np.int32)).tolist() == [False] * 5 + [
        True
    ]


def test_large_and_small_types_come_from_one_fit():
    result = dblock.ConnectivityTypes().fit(brain(1)).result_
    types = result.describe(pd.DataFrame({"node": range(len(TRUTH)), "type": TRUTH}), by="type")
    assert (types["outcome"][:6] == "found").all()
    assert (types["outcome"][6:] == "found").mean() > 0.8
    assert result.cut(result.n_clusters).tolist() == result.labels.tolist()
    assert hierarchy.is_valid_linkage(result.linkage)
    assert "Modularity" not in str(result)


def test_a_large_k_splits_the_loose_clusters_first():
    labels = dblock.ConnectivityTypes(250).fit_predict(brain(1))
    assert labels.max() == 249
    assert ari(TRUTH[:1200], labels[:1200]) > 0.98


def test_types_are_said_to_be_found_split_or_merged(command):
    np.save("graph.npy", np.kron(np.eye(3, k=1), np.ones((6, 6))))
    pd.DataFrame({"type": list("aaaaaabbbbdccccccc"), "half": "x"}).to_csv("n.csv")
    options = "--nodes", "n.csv", "--method", "types", "-k", 3, "--save", "r.zarr"
    command("cluster", "graph.npy", *options, "--report", "r.html")
    table = pd.read_csv(io.StringIO(command("describe", "r.zarr", "--by", "type").stdout))
    assert table[["value", "size", "outcome", "clusters"]].to_numpy().tolist() == [
        ["c", 7, "found", 2],
        ["a", 6, "found", 1],
        ["b", 4, "found", 1],
        ["d", 1, "merged", 1],
    ]
    assert table["merged_with"][3] == "b"
    assert dblock.open_result("r.zarr").describe(by="half")["outcome"].tolist() == ["split"]
    with open("r.html", encoding="utf-8") as page:
        assert "3 found, 1 merged" in page.read()


def test_names_carry_over_to_shuffled_ids(command):
    order = np.random.default_rng(0).permutation(len(TRUTH))
    sparse.save_npz("known.npz", brain(1))
    sparse.save_npz("new.npz", brain(2, degree=25)[order][:, order])
    pd.Series(TRUTH, name="label").to_csv("known.csv", index_label="node")
    run = command("classify", "new.npz", "--known", "known.csv", "--known-graph", "known.npz")
    assert (pd.read_csv(io.StringIO(run.stdout))["label"] == TRUTH[order]).mean() > 0.95
    assert "none is used" in run.stderr


def test_a_type_without_a_name_gets_none_and_no_accuracy_is_claimed():
    named = dblock.classify(brain(2), pd.Series(TRUTH)[TRUTH != 3], known_graph=brain(1))
    assert named["label"][TRUTH == 3].isna().mean() > 0.95
    assert (named["label"] == TRUTH)[TRUTH != 3].fillna(False).mean() > 0.95
    assert named.attrs["expected_accuracy"] is None


def test_nodes_that_are_known_in_the_new_graph_keep_their_labels():
    def edges(matrix, prefix):
        ends = pd.DataFrame(dict(zip(["source", "target"], matrix.nonzero(), strict=True)))
        return prefix + ends.astype(str)

    known = {f"a{n}": str(kind) for n, kind in enumerate(TRUTH)} | {"b0": "novel"}
    named = dblock.classify(edges(brain(2), "b"), known, known_graph=edges(brain(1), "a"))
    assert named.set_index("node")["label"][["b0", "b1"]].tolist() == ["novel", "0"]
    assert named.attrs["known"] == 1


def test_graphs_of_two_kinds_are_refused():
    with pytest.raises(InputError, match="both be directed"):
        dblock.classify(brain(2) + brain(2).T, pd.Series(TRUTH), known_graph=brain(1))
