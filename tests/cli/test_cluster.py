import json
import subprocess
import sys
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dblock
from dblock.cli.methods import ESTIMATORS
from tests.graphs import spatial

TRIANGLES = "source,target\na,b\nb,c\nc,a\nx,y\ny,z\nz,x\nz,w\nc,x\n"


@pytest.fixture
def edges(command):
    Path("edges.csv").write_text(TRIANGLES)
    return "edges.csv"


def modules_after(call):
    script = f"from dblock.cli import run; import sys; {call}; print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    return set(printed.splitlines()[-1].split())


def frame(text):
    return pd.read_csv(StringIO(text), dtype={"node": str}).set_index("node")


def test_labels_go_to_standard_output_and_the_summary_to_standard_error(command, edges):
    run = command("cluster", edges, "-k", 2)
    assert run.stdout.startswith("node,cluster")
    assert frame(run.stdout)["cluster"].to_dict() == dict.fromkeys("abc", 1) | dict.fromkeys(
        "wxyz", 0
    )
    assert "sizes: 4; 3" in run.stderr
    assert "Modularity" in run.stderr


def test_json_takes_standard_output(command, edges):
    options = "--method", "regularized", "--json", "-o", "l.csv", "--save", "r.zarr"
    facts = json.loads(command("cluster", edges, "-k", 2, *options).stdout)
    expected = {"method": "regularized", "k": 2, "converged": True, "unplaced": 0}
    assert facts.items() >= expected.items()
    assert facts["passes"] > 0
    assert (pd.read_csv("l.csv")["cluster"] == dblock.open_result("r.zarr").labels).all()


@pytest.mark.parametrize("method", ESTIMATORS)
def test_every_method_prints_plain_json(command, method):
    """The graph has no gap, so that the default takes its further solve too."""
    nodes = pd.DataFrame({"node": range(150), "x": np.arange(150) / 7})
    dblock.import_graph(spatial(150, 8), "g.zarr", nodes=nodes)
    facts = json.loads(command("cluster", "g.zarr", "-k", 5, "--method", method, "--json").stdout)
    assert facts["converged"] is True
    assert (facts["k"], facts["nodes"], type(facts["passes"])) == (5, 150, int)


def test_labels_stand_beside_the_users_ids(command):
    Path("e.csv").write_text("2,0\n0,1\n9000000000,7\n")
    labels = frame(command("cluster", "e.csv", "-k", 2).stdout)["cluster"]
    assert labels.to_dict() == {"0": 0, "1": 0, "2": 0, "7": 1, "9000000000": 1}


def test_nodes_outside_the_largest_component_are_listed_as_unplaced(command):
    Path("e.csv").write_text(TRIANGLES + "m,n\n")
    labels = frame(command("cluster", "e.csv", "-k", 2, "--largest-component").stdout)["cluster"]
    assert labels[["a", "m", "n", "w"]].tolist() == [1, -1, -1, 0]


def test_a_bipartite_graph_is_co_clustered(command):
    Path("e.csv").write_text("source,target\n1,1\n1,2\n2,1\n2,2\n3,3\n")
    run = command("cluster", "e.csv", "-k", 2, "--bipartite")
    assert run.stdout.startswith("node,side,cluster")
    assert frame(run.stdout)["side"].tolist() == ["row"] * 3 + ["column"] * 3
    assert frame(run.stdout)["cluster"].tolist() == [0, 0, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("a,b,1\nb,c,1\n", ["-k", 4], "number of nodes, 3"),
        ("", ["-k", 1], "no edges"),
        ("a,b,1\nb,c,nan\n", ["-k", 1], "NaN"),
        ("a,b,1\nb,c,inf\n", ["-k", 1], "infinite"),
        ("a,b,1\nb,c,-5\n", ["-k", 1], "from b to c has the negative weight -5"),
        ("a,b,1\n", ["-k", 1, "--memory", "10MB"], "at least"),
        ("a,b,1\n", ["-k", 1, "-o", "nowhere/l.csv"], "no folder"),
        ("a,b,1\n", ["-k", 1, "-o", "e.csv"], "would be lost"),
        ("a,b,1\n", ["-k", 1, "-o", "l.xlsx"], ".parquet"),
        ("a,b,1\n", ["-k", 1, "--method", "regularized", "--stacked"], "does not apply"),
        ("a,b,1\n", ["-k", 1, "--workers", 1, "--scheduler", "s.json"], "only one"),
    ],
)
def test_a_mistake_exits_with_2_and_its_cause(command, rows, options, cause):
    Path("e.csv").write_text("source,target,weight\n" + rows)
    run = command("cluster", "e.csv", *options)
    assert (run.returncode, run.stdout) == (2, "")
    assert cause in run.stderr
    assert "Traceback" not in run.stderr


def test_a_failure_exits_with_1_and_shows_a_traceback_only_with_debug(command, edges, monkeypatch):
    monkeypatch.setattr("dblock.readers.as_graph", lambda *_, **__: 1 / 0)
    plain, debug = command("info", edges), command("info", edges, "--debug")
    assert (plain.returncode, "Traceback" in plain.stderr) == (1, False)
    assert (debug.returncode, "Traceback" in debug.stderr) == (1, True)


def test_an_embedding_is_the_same_in_every_format(command, edges):
    for name in "x.npy", "x.csv", "x.parquet":
        assert command("embed", edges, "-d", 2, "-o", name).returncode == 0
    vectors = np.load("x.npy")
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(2), atol=1e-5)
    np.testing.assert_allclose(pd.read_csv("x.csv", index_col="node"), vectors, atol=1e-7)
    assert (pd.read_parquet("x.parquet").set_index("node").to_numpy() == vectors).all()


def test_the_demo_finds_what_it_planted(command):
    assert float(command("demo").stdout.split("ARI ")[1].split()[0]) >= 0.98


def test_a_small_job_imports_neither_pandas_nor_scikit_learn(edges):
    job = f"run(['cluster', '{edges}', '-k', '2', '--json'])"
    assert not {"dask_ml", "distributed", "pandas", "sklearn"} & modules_after(job)


def test_help_imports_nothing_heavy():
    assert not {"dask", "numba", "numpy", "pandas"} & modules_after("run(['cluster', '--help'])")


def test_help_begins_with_what_most_people_need(command):
    short, full = (command("cluster", flag).stdout for flag in ("--help", "--help-all"))
    screen = "\n".join(short.splitlines()[:24])
    for text in "dblock cluster edges.csv", "-k, --clusters", "--report", "hierarchical":
        assert text in screen
    assert "--grid-size" in short
    assert "values of h" in full
    assert "<" not in full
