import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dblock
from dblock import simulate
from dblock.cli import simulate as commands
from tests.graphs import to_scipy

SIZE = ["--nodes", 300, "-k", 3, "--degree", 10]
OPTIONS = {
    "dcsbm": (
        "--mixing 0.2 --spread 2 --imbalance 3",
        {"mixing": 0.2, "spread": 2, "imbalance": 3},
    ),
    "scbm": ("--mixing 0.2 --spread 2 --movers 0.1", {"mixing": 0.2, "spread": 2, "movers": 0.1}),
    "ncsbm": (
        "--ratio 0.5 --covariates 4 --m1 0.6 --m2 0.1 --agreement 0.9",
        {"ratio": 0.5, "n_covariates": 4, "m1": 0.6, "m2": 0.1, "agreement": 0.9},
    ),
    "dsbm": (
        "--ratio 2 --eta 0.2 --cycle --imbalance 2",
        {"ratio": 2, "eta": 0.2, "cycle": True, "imbalance": 2},
    ),
    "pabm": ("--omega 0.3 --imbalance 2", {"omega": 0.3, "imbalance": 2}),
    "spatial": (
        "--crossing 0.2 --variation 1 --subject 3",
        {"crossing": 0.2, "variation": 1, "subject": 3},
    ),
}


@pytest.mark.parametrize("model", OPTIONS)
def test_the_command_writes_what_the_function_returns(command, model):
    words, options = OPTIONS[model]
    done = command(
        "simulate", model, "g.zarr", *SIZE, "--seed", 5, "--truth", "t.csv", *words.split()
    )
    assert (done.returncode, done.stdout) == (0, "")
    assert "Wrote g.zarr: 300 nodes" in done.stderr
    graph = dblock.open_graph("g.zarr")
    expected = getattr(simulate, model)(300, 3, 10, random_state=5, **options)
    assert not (to_scipy(graph.adjacency) != to_scipy(expected.graph.adjacency)).nnz
    assert graph.nodes == expected.graph.nodes
    assert Path("t.csv").read_text().startswith("node,cluster")
    truth = pd.read_csv("t.csv")
    np.testing.assert_array_equal(truth["node"], graph.node_ids)
    np.testing.assert_array_equal(truth["cluster"], expected.labels)
    if model == "scbm":
        np.testing.assert_array_equal(truth["receive_cluster"], expected.column_labels)


@pytest.mark.parametrize("model", OPTIONS)
def test_the_defaults_are_those_of_the_function(model):
    own, function = (inspect.signature(getattr(m, model)).parameters for m in (commands, simulate))
    shared = (own.keys() & function.keys()) - {"store", "degree"}
    assert {name: own[name].default for name in shared} == {
        name: function[name].default for name in shared
    }


@pytest.mark.parametrize(
    ("words", "columns", "clusters"),
    [("--bipartite", 300, 3), ("--columns 200 --column-clusters 4", 200, 4)],
)
def test_a_bipartite_truth_has_both_sides(command, words, columns, clusters):
    command("simulate", "scbm", "g.zarr", *SIZE, "--truth", "t.csv", *words.split())
    truth = pd.read_csv("t.csv")
    assert list(truth) == ["node", "cluster", "side"]
    assert list(truth["side"]) == ["row"] * 300 + ["column"] * columns
    assert truth["cluster"][300:].nunique() == clusters
    assert dblock.open_graph("g.zarr").shape == (300, columns)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--mixing 2", "mixing must be between 0 and 1"),
        ("--degree 290", "probabilities above 1"),
        ("--memory 10MB", "--memory"),
        ("--truth missing/t.csv", "no folder"),
        ("--truth .", "lies within the other"),
        ("--truth g.zarr", "name one place"),
    ],
)
def test_a_mistake_exits_2_and_writes_nothing(command, words, message):
    done = command("simulate", "dcsbm", "g.zarr", *SIZE, "--truth", "t.csv", *words.split())
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(Path().iterdir())


def test_a_store_and_its_truth_are_replaced_only_with_leave(command):
    arguments = ["simulate", "dcsbm", "g.zarr", *SIZE, "--truth", "t.csv"]
    command(*arguments)
    before = Path("t.csv").read_text()
    refused = command(*arguments, "--seed", 1)
    assert refused.returncode == 2
    assert "--overwrite" in refused.stderr
    assert Path("t.csv").read_text() == before
    assert command(*arguments, "--seed", 1, "--overwrite").returncode == 0
    assert Path("t.csv").read_text() != before
