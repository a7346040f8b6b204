"""What is read comes from one store or one state of a file, and no output lands on an input."""

import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

import dblock
from dblock.errors import InputError, StoreError
from dblock.graph.build import builder
from dblock.storage.arrays import ZarrArray
from tests.graphs import ring, to_scipy

CYCLE = np.roll(np.eye(6), 1, axis=1)


def as_in_the_first_release(store, time):
    root = json.loads((store / "zarr.json").read_text())
    del root["attributes"]["identity"]
    (store / "zarr.json").write_text(json.dumps(root))
    os.utime(store / "zarr.json", (time, time))


@pytest.mark.parametrize("is_old", [False, True])
def test_a_replaced_store_is_refused(is_old, tmp_path, on_cluster):
    """The two graphs have equal sizes, degrees and inventories."""
    stores = tmp_path / "first", tmp_path / "second"
    for time, (store, matrix) in enumerate(zip(stores, (CYCLE, CYCLE.T), strict=True)):
        dblock.import_graph(matrix, store)
        if is_old:
            as_in_the_first_release(store, time)
    graph = dblock.open_graph(stores[0])
    assert (to_scipy(graph.adjacency) == CYCLE).all()
    shutil.copytree(stores[1], stores[0], dirs_exist_ok=True)
    for use in graph.components, lambda: graph.nodes, lambda: dblock.DiSim(2).fit(graph):
        with pytest.raises(StoreError, match="replaced"):
            use()
    with on_cluster(), pytest.raises(StoreError, match="replaced"):
        graph.components()
    assert (to_scipy(dblock.open_graph(stores[0]).adjacency) == CYCLE.T).all()


def test_a_store_that_is_replaced_within_a_read_is_refused(tmp_path, monkeypatch):
    graph = dblock.import_graph(ring(9), tmp_path / "g")
    dblock.import_graph(ring(30), tmp_path / "other")
    read_chunk = ZarrArray._read_chunk

    def after_a_swap(*arguments):
        shutil.copytree(tmp_path / "other", tmp_path / "g", dirs_exist_ok=True)
        read_chunk(*arguments)

    monkeypatch.setattr(ZarrArray, "_read_chunk", after_a_swap)
    with pytest.raises(StoreError, match="replaced"):
        graph.adjacency.indices[:]


def test_a_replaced_result_is_refused(tmp_path, monkeypatch):
    result = dblock.RegularizedSpectral(2).fit(ring(20)).result_
    result.save(tmp_path / "r")
    monkeypatch.setattr("dblock.results.store.memory_budget", lambda: 0)
    opened = dblock.open_result(tmp_path / "r")
    replace(result, embedding=-result.embedding).save(tmp_path / "r", overwrite=True)
    with pytest.raises(StoreError, match="replaced"):
        opened.embedding[:]


@pytest.mark.parametrize("change", ["0,1,1,1,1\n" * 5, "broken", None])
def test_a_source_that_changes_during_an_import_is_refused(change, tmp_path, monkeypatch):
    (parts := tmp_path / "parts").mkdir()
    (parts / "a.csv").write_text("0,1,1,1,0\n" * 5)
    os.utime(parts / "a.csv", (0, 0))
    sort_entries = builder.sort_entries

    def after_a_change(*arguments):
        (parts / ("a.csv" if change else "b.csv")).write_text(change or "")
        return sort_entries(*arguments)

    monkeypatch.setattr(builder, "sort_entries", after_a_change)
    with pytest.raises(InputError, match="changed while it was being read"):
        dblock.import_graph(parts, tmp_path / "g")
    assert os.listdir(tmp_path) == ["parts"]


@pytest.mark.parametrize(
    "line",
    [
        "cluster parts -o parts/1.csv",
        "cluster parts -o parts/new.csv",
        "cluster parts/*.csv -o parts/new.csv",
        "cluster parts -o linked.csv",
        "cluster parts --report parts/page.html",
        "cluster parts --checkpoint parts/steps",
        "cluster g.zarr --save g.zarr/result",
        "embed g.zarr -d 2 --nodes linked.csv -o linked.csv",
        "import parts parts/g.zarr",
        "import g.zarr g.zarr --overwrite --min-weight 2",
        "import g.zarr/edges.csv g.zarr --overwrite",
    ],
)
def test_no_output_lands_on_an_input(line, command, tmp_path):
    dblock.import_graph(CYCLE, "g.zarr")
    (tmp_path / "parts").mkdir()
    for name in "parts/1.csv", "linked.csv", "g.zarr/edges.csv":
        (tmp_path / name).write_text("a,b\nb,c\n")
    (tmp_path / "parts/2.csv").symlink_to(tmp_path / "linked.csv")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    run = command(*line.split())
    assert (run.returncode, "input" in run.stderr) == (2, True)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


def test_an_output_may_stand_beside_a_pattern(command, tmp_path):
    (tmp_path / "1.csv").write_text("a,b\nb,c\nc,a\n")
    assert command("cluster", "*.csv", "-k", 1, "-o", "labels.tsv").returncode == 0
