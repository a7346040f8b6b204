import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import dblock
from dblock.errors import InputError
from dblock.methods.classify import diffusion
from dblock.methods.classify.accuracy import Accuracy
from dblock.runtime.job import job
from tests.graphs import cliques, path, planted, typed

WORDS = np.array(["Mi1", "T4a", "=1+1", "007", "L 2", "Tm,9"])


@pytest.mark.parametrize(
    ("graph", "rule"), [(typed(900, 6, 10), "partners"), (planted(900, 6, 12, mixing=0.25), "like")]
)
def test_it_finds_the_rule_and_foretells_its_accuracy(graph, rule):
    matrix, truth = graph
    frame = dblock.classify(matrix, dict(enumerate(WORDS[truth[:120]])))
    accuracy = (frame["label"] == WORDS[truth]).mean()
    assert list(frame) == ["node", "label", "confidence"]
    assert frame.attrs["rule"] == rule
    assert accuracy > 0.93
    assert frame.attrs["expected_accuracy"] == pytest.approx(accuracy, abs=0.08)


def test_one_known_node_a_type_is_enough():
    matrix, truth = typed(600, 6, 15)
    frame = dblock.classify(matrix, pd.Series(truth[:6]))
    assert frame.attrs["expected_accuracy"] is None
    assert (frame["label"] == truth).mean() > 0.95


@pytest.mark.parametrize("bipartite", [False, True])
def test_diffusion_is_that_of_a_dense_solution(monkeypatch, small_slabs, bipartite):
    monkeypatch.setattr(diffusion, "WIDTH", 2)
    matrix = typed(120, 5, 6)[0].toarray()[: 80 if bipartite else None]
    a = (
        sparse.block_array([[None, matrix], [matrix.T, None]]).toarray()
        if bipartite
        else matrix + matrix.T
    )
    known = np.where(np.arange(len(a)) % 11, -1, np.arange(len(a)) % 5).astype(np.int32)
    heat = sources = known[:, None] == np.arange(5)
    for _ in range(diffusion.STEPS):
        heat = np.where(known[:, None] < 0, a @ heat / a.sum(axis=1).clip(1)[:, None], sources)
    with job():
        labels = diffusion.by_diffusion(dblock.as_graph(matrix), known)[0]
    linked = a.any(axis=1)
    assert labels[linked].tolist() == (heat - heat.mean(axis=0)).argmax(axis=1)[linked].tolist()


def test_a_far_node_is_reached_and_a_separate_one_is_not():
    frame = dblock.classify(sparse.block_diag([path(40), cliques(1, 3), [[0]]]), {0: 7, 1: 7})
    assert frame["label"].tolist() == [7] * 40 + [pd.NA] * 4
    assert frame["confidence"].iloc[40:].tolist() == [0] * 4


def test_a_series_is_joined_by_id_and_minus_one_is_a_class_beside_one():
    edges = pd.DataFrame({"source": list("abcxyz"), "target": list("bcayzx")})
    frame = dblock.classify(edges, pd.Series({"z": -1, "gone": 1, "b": 1}, name="id"))
    assert frame["label"].tolist() == [1, 1, 1, -1, -1, -1]


def test_new_nodes_join_an_earlier_results_clusters(command):
    matrix, truth = planted(600, 4, 20, mixing=0.2)
    earlier = dblock.AutoSpectral(4).fit(matrix[:500, :500])
    earlier.result_.save("earlier.zarr")
    sparse.save_npz("grown.npz", matrix)
    run = command("classify", "grown.npz", "--known", "earlier.zarr")
    labels = pd.read_csv(io.StringIO(run.stdout))["label"]
    assert "Expected accuracy" in run.stderr
    assert labels.tolist() == [*earlier.labels_, *earlier.labels_[truth[500:]]]
    assert dblock.classify(matrix, earlier)["label"].tolist() == labels.tolist()


def test_the_command(command):
    Path("edges.csv").write_text("source,target\na,b\nb,c\nc,a\nc,d\nx,y\n")
    Path("known.csv").write_text("node,size,kind\na,1,=cell()\nb,2,\nx,3,glia\n")
    options = "classify", "edges.csv", "--known", "known.csv"
    assert "--column" in command(*options).stderr
    assert "is an input too" in command(*options, "-o", "known.csv").stderr
    more = "--column", "kind", "--largest-component", "--json", "-o", "out.csv"
    assert json.loads(command(*options, *more).stdout)["known"] == 1
    assert pd.read_csv("out.csv")["label"].fillna("").tolist() == ["'=cell()"] * 4 + [""] * 2


def test_a_cluster_and_a_checkpoint_give_the_same_labels(on_cluster, small_slabs, tmp_path):
    matrix, truth = typed(200, 5, 6, noise=0.4)
    known = pd.Series(truth[:5])
    alone = dblock.classify(matrix, known, checkpoint=tmp_path / "saved")
    assert dblock.classify(matrix, known, checkpoint=tmp_path / "saved").equals(alone)
    with on_cluster():
        assert dblock.classify(matrix, known).equals(alone)


@pytest.mark.parametrize(
    ("known", "cure"),
    [([0, 1], "dict"), ({0: None, 1: ""}, "has a label"), ({"q": 1}, "graph's ids")],
)
def test_bad_labels_are_refused_with_a_cure(known, cure):
    with pytest.raises(InputError, match=cure):
        dblock.classify(cliques(2, 3), known)


def test_one_label_that_is_known_twice_does_not_speak_for_the_rest():
    truth = np.repeat(np.arange(100), 4)
    ring = sparse.diags_array(np.full(399, 0.1), offsets=1)
    known = pd.Series(truth).iloc[[1, *range(0, 76, 4)]]
    frame = dblock.classify(cliques(100, 4) + ring + ring.T, known)
    low, high = frame.attrs["accuracy_interval"]
    assert frame.attrs["expected_accuracy"] is None
    assert low < (frame["label"] == truth).drop(known.index).mean() < high


def test_nodes_that_get_no_label_count_as_wrong():
    frame = dblock.classify(cliques(4, 60), {n: n // 60 for n in range(0, 120, 2)})
    assert frame.attrs["expected_accuracy"] == pytest.approx(60 / 180)


def test_the_interval_is_clopper_and_pearsons_shared_between_the_two_rules():
    accuracy = Accuracy.of(np.arange(100) >= 80, np.zeros(100, bool), lone=0, reached=1)
    expected = stats.binomtest(80, 100).proportion_ci(0.975)
    assert (accuracy.low, accuracy.high, accuracy.expected) == pytest.approx((*expected, 0.8))
