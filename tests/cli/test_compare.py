import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

import dblock
from dblock.results.tables import write_table
from tests.graphs import cliques

RNG = np.random.default_rng(0)
FIRST = RNG.integers(4, size=60)
SECOND = np.where(RNG.random(60) < 0.7, FIRST, RNG.integers(5, size=60))
ARI = adjusted_rand_score(FIRST, SECOND)


def write(name, shuffle=False, **columns):
    table = pa.table(columns)
    order = np.random.default_rng(1).permutation(len(table))
    write_table([table.take(order) if shuffle else table], name)


@pytest.fixture
def facts(command):
    def run(*arguments):
        done = command("compare", *arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.mark.parametrize("name", ["b.csv", "b.tsv", "b.csv.gz", "b.parquet"])
def test_rows_are_joined_by_id(facts, name):
    write("a.csv", node=np.arange(60), cluster=FIRST)
    write(name, shuffle=True, node=np.arange(60), cluster=SECOND, confidence=np.ones(60))
    found = facts("a.csv", name)
    assert found["ari"] == pytest.approx(ARI)
    assert found["ami"] == pytest.approx(adjusted_mutual_info_score(FIRST, SECOND))
    assert found["nodes"] == 60


def test_unplaced_and_unmatched_nodes_are_left_out_and_counted(command, facts):
    write("a.csv", node=np.arange(60), cluster=np.where(np.arange(60) < 7, -1, FIRST))
    names = [None if node == 8 else f"area {label}" for node, label in enumerate(SECOND)]
    write("b.csv", node=np.arange(50), label=names[:50])
    kept = np.r_[7, 9:50]
    found = facts("a.csv", "b.csv")
    assert (found["nodes"], found["unplaced"], found["unmatched"]) == (42, 7, 10)
    assert found["unannotated"] == 1
    assert found["ari"] == pytest.approx(adjusted_rand_score(FIRST[kept], SECOND[kept]))
    assert (
        "7 nodes that are unplaced (-1), 1 with no" in command("compare", "a.csv", "b.csv").stderr
    )


def test_ids_are_labels_and_come_back_from_their_guard(facts):
    ids = ["007", "7", "NA", "=SUM(A1)", "'=SUM(A1)", "'plain", "-x(1)"]
    table = pa.table({"node": ids, "cluster": [0, 1, 0, 1, 2, 2, 0]})
    write_table([table], "guarded.csv")
    write_table([table], "exact.csv", exact_ids=True)
    write_table([table], "a.parquet")
    for name in "guarded.csv", "exact.csv":
        found = facts(name, "a.parquet")
        assert (found["nodes"], found["ari"]) == (7, 1)


def test_a_column_is_chosen_for_all_files_or_for_each(facts):
    write("a.csv", node=np.arange(60), send_cluster=FIRST, receive_cluster=SECOND)
    write("b.csv", node=np.arange(60), cluster=SECOND)
    assert facts("a.csv", "b.csv")["ari"] == pytest.approx(ARI)
    assert facts("a.csv", "b.csv", "--column", "receive_cluster")["ari"] == 1
    both = facts("a.csv", "a.csv", "--column", "send_cluster", "--column", "receive_cluster")
    assert both["ari"] == pytest.approx(ARI)


def test_different_brains_are_joined_by_coordinates(facts):
    x, y = np.divmod(np.arange(60), 6)
    write("a.csv", node=np.arange(60), cluster=FIRST, x=x / 2, y=y)
    write("b.parquet", shuffle=True, node=np.arange(60)[::-1], cluster=SECOND, x=x / 2, y=y * 1.0)
    write("no_ids.csv", shuffle=True, x=x / 2, y=y, cluster=SECOND)
    for other in "b.parquet", "no_ids.csv":
        assert facts("a.csv", other, "--on", "x,y")["ari"] == pytest.approx(ARI)

    write("c.csv", node=np.arange(60) + 100, cluster=SECOND)
    write("c_nodes.csv", shuffle=True, node=np.arange(60) + 100, x=x / 2, y=y)
    found = facts("a.csv", "c.csv", "--on", "x,y", "--nodes", "a.csv", "--nodes", "c_nodes.csv")
    assert found["ari"] == pytest.approx(ARI)


def test_three_files_give_a_matrix(command, facts):
    for name, labels in ("a.csv", FIRST), ("b.csv", SECOND), ("c.csv", 9 - FIRST):
        write(name, node=np.arange(60), cluster=labels)
    expected = [[1, ARI, 1], [ARI, 1, ARI], [1, ARI, 1]]
    np.testing.assert_allclose(facts("a.csv", "b.csv", "c.csv")["ari"], expected)
    lines = command("compare", "a.csv", "b.csv", "c.csv").stdout.splitlines()
    assert lines[1].split() == ["1", "a.csv", "1.0000", f"{ARI:.4f}", "1.0000"]


def test_the_sides_of_a_bipartite_graph_are_scored_apart(facts):
    nodes = {"node": np.tile(np.arange(60), 2), "side": np.repeat(["row", "column"], 60)}
    write("a.csv", **nodes, cluster=np.append(FIRST, FIRST))
    write("b.csv", shuffle=True, **nodes, cluster=np.append(SECOND, 3 - FIRST))
    found = facts("a.csv", "b.csv")
    assert (found["nodes"], found["ari"]) == (120, pytest.approx((ARI + 1) / 2))


def test_saved_results_models_and_frames(facts):
    model = dblock.RegularizedSpectral(3).fit(cliques(3, 4))
    model.result_.save("result.zarr")
    truth = pd.DataFrame({"node": range(12), "cluster": np.arange(12) // 4})
    truth.to_csv("truth.csv", index=False)
    assert facts("result.zarr", "truth.csv")["ami"] == 1
    assert dblock.compare(model, truth).ari.tolist() == [[1, 1], [1, 1]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("node,cluster\n1,0\n1,1\n", [], "more than one row with node 1"),
        ("node,cluster\n8,0\n9,1\n", [], "share no node"),
        ("node,cluster\n1,-1\n2,-1\n", [], "every shared node has -1"),
        ("node,this,that\n1,0,0\n2,1,1\n", [], "--column"),
        ("node,cluster\n1,0\n2,1\n", ["--column", "area"], "no column area"),
        ("node,cluster\n1,0\n2,1\n", ["--on", "x"], "--nodes"),
        ("node,cluster\n1,0\n2,1\n", ["--column", "cluster"] * 3, "not 3 times"),
        ("node,cluster\n1,0\n2,1\n", ["absent.csv"], "absent.csv"),
        ("", [], "b.csv"),
    ],
)
def test_mistakes_are_named(command, text, options, message):
    Path("a.csv").write_text("node,cluster\n1,0\n2,1\n")
    Path("b.csv").write_text(text)
    done = command("compare", "a.csv", "b.csv", *options)
    assert done.returncode == 2
    assert message in done.stderr


def test_one_file_is_not_enough(command):
    assert "two or more" in command("compare", "a.csv").stderr


def test_arrays_are_in_the_order_of_the_nodes():
    assert dblock.compare(FIRST, list(SECOND)).ari[0, 1] == pytest.approx(ARI)
    ids = [f"n{number}" for number in range(8)][::-1]
    model = dblock.RegularizedSpectral(2).fit(pd.DataFrame(cliques(2, 4).toarray(), ids, ids))
    found = dblock.compare(["a", "a", "a", None, "b", "b", "b", "b"], model)
    assert (found.ari[0, 1], found.unplaced[0, 1], found.unannotated[0, 1]) == (1, 0, 1)
    series = pd.Series(model.labels_, ids).sample(frac=1, random_state=0)
    assert dblock.compare(model, series).ari[0, 1] == 1
    with pytest.warns(dblock.errors.DblockWarning, match="order of the rows"):
        assert dblock.compare(model.labels_, model.to_frame()).ari[0, 1] == 1
    with pytest.raises(dblock.errors.InputError, match="60 labels and no ids"):
        dblock.compare(model, FIRST)


def test_the_id_column_can_be_named(facts):
    write("a.csv", node=np.arange(60), cluster=FIRST)
    write("b.csv", shuffle=True, id=np.zeros(60, int), skeleton=np.arange(60), cluster=SECOND)
    assert facts("a.csv", "b.csv", "--id-column", "skeleton")["ari"] == pytest.approx(ARI)


def test_long_files_are_compared_in_pieces_within_a_budget(command, small_spools):
    rng = np.random.default_rng(0)
    ids = [f"={number}" for number in range(400)]
    first, second, order = (
        rng.integers(3, size=400),
        rng.integers(4, size=400),
        rng.permutation(400),
    )
    write_table([pa.table({"node": ids, "cluster": first})], "a.csv")
    write_table([pa.table({"node": ids, "cluster": second}).take(order)], "b.parquet")
    found = json.loads(command("compare", "a.csv", "b.parquet", "--memory=500MB", "--json").stdout)
    assert (found["nodes"], found["ari"]) == (
        400,
        pytest.approx(adjusted_rand_score(first, second)),
    )
    refused = command("compare", "a.csv", "b.parquet", "--memory", "100MB")
    assert refused.returncode == 2
    assert "at least 451 MB" in refused.stderr
