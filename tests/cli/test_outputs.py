"""An output replaces only a file of its own kind that the user named, and never an input."""

import json
import os
import shutil
import stat
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import zarr

import dblock
from dblock.errors import InputError
from tests.cohorts import cohort, edge_frame

EDGES = "source,target\nann,bo\nbo,cy\ncy,ann\ncy,di\ndi,ed\ned,flo\nflo,di\n"
FIT = "cluster e.csv -k 2 --method regularized --undirected"
SCANS = "cohort s0.csv s1.csv s2.csv s3.csv -k 2 -d 2"


@pytest.fixture
def run(command):
    Path("e.csv").write_text(EDGES)
    Path("known.csv").write_text("node,cluster\nann,0\nflo,1\n")
    for number, matrix in enumerate(cohort(4, 20, 2)[0]):
        edge_frame(matrix).to_csv(f"s{number}.csv", index=False)
    return lambda line: command(*line.split())


@pytest.fixture
def refused(run):
    """Check that a command stops with a cause, and leaves every file as it was."""

    def check(line, cause):
        before = contents()
        done = run(line)
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
        assert contents() == before

    return check


@pytest.fixture
def result(run):
    return dblock.RegularizedSpectral(2).fit(dblock.as_graph("e.csv", directed=False)).result_


@pytest.fixture
def blank_pictures(monkeypatch):
    monkeypatch.setattr("dblock.report.page._png", lambda *_: "")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize(
    "line",
    [
        f"{FIT} -o cells.h5ad",
        f"{FIT} -o m.func.gii",
        f"{FIT} -o labels.csv.zst",
        f"{FIT} -o labels.nii.xz",
        f"{FIT} -o parcels.dconn.nii",
        f"{FIT} --report page.pdf",
        f"{FIT} --save new.h5ad",
        "import e.csv graph.csv.gz",
        "embed e.csv -d 2 -o x.npz",
        "classify e.csv --known known.csv -o cells.h5ad",
        f"{SCANS} --distances d.mat",
        "simulate dcsbm g.zarr --nodes 50 -k 2 --degree 8 --truth truth.xlsx",
    ],
)
def test_a_suffix_that_dblock_does_not_write(refused, line):
    Path("cells.h5ad").write_bytes(b"\x89HDF\r\n\x1a\n")
    refused(line, "Name it .")


@pytest.mark.parametrize(
    "line",
    [
        f"{FIT} -o s0.csv",
        f"{FIT} --report notes",
        f"{FIT} -o row.csv",
        "embed e.csv -d 2 -o adjacency.npy",
        "embed e.csv -d 2 -o points.npy",
        "cohort --distances s0.csv s1.csv s2.csv s3.csv",
        "cohort --write-graph-table s0.csv s1.csv s2.csv s3.csv",
        "simulate dcsbm g.zarr --nodes 50 -k 2 --degree 8 --truth e.csv",
    ],
)
def test_a_file_of_another_kind_stays(refused, line):
    Path("notes").write_text("buy milk")
    Path("row.csv").write_text("1,2,3\n")
    np.save("adjacency.npy", np.eye(3, dtype=np.float32))
    np.save("points.npy", np.ones((6, 2)))
    refused(line, "exists, and is not")


@pytest.mark.parametrize(
    "line",
    [
        f"{FIT} -o l.csv.gz --save r.zarr --report r.html",
        "cluster e.csv -k 2 --method disim -o l.parquet",
        "embed e.csv -d 2 -o x.npy",
        "embed e.csv -d 2 -o x.tsv.xz",
        "classify e.csv --known known.csv -o l.tsv",
        f"{SCANS} --distances d.parquet --write-graph-table g.csv --differences x.csv --groups g",
        "simulate dcsbm g.zarr --nodes 50 -k 2 --degree 8 --truth truth.csv --overwrite",
    ],
)
def test_a_second_run_replaces_its_outputs_and_keeps_their_modes(run, blank_pictures, line):
    Path("g").write_text("graph,group\ns0,a\ns1,a\ns2,b\ns3,b\n")
    inputs = set(os.listdir())
    assert (done := run(line)).returncode == 0, done.stderr
    modes = {name: 0o700 if os.path.isdir(name) else 0o600 for name in set(os.listdir()) - inputs}
    for name in modes:
        os.chmod(name, modes[name])
        os.utime(name, (0, 0))
    assert (done := run(line)).returncode == 0, done.stderr
    assert {name: mode(name) for name in set(os.listdir()) - inputs} == modes != {}
    assert all(os.stat(name).st_mtime > 0 for name in modes)


def test_what_is_write_protected_stays(result, refused):
    result.write_labels("l.csv")
    result.save("r.zarr")
    os.chmod("l.csv", 0o444)
    os.chmod("r.zarr/labels/zarr.json", 0o444)
    refused(f"{FIT} -o l.csv", "write-protected")
    refused(f"{FIT} --save r.zarr", "write-protected")
    with pytest.raises(InputError, match="write-protected"):
        result.write_labels("l.csv")


def test_only_a_store_of_the_same_kind_is_replaced(result, refused):
    zarr.open_group("cells.zarr").create_array("X", data=np.ones(3))
    result.save("r.zarr")
    refused("import e.csv cells.zarr --overwrite", "not a graph")
    refused("import e.csv r.zarr --overwrite", "not a graph")
    refused("simulate dcsbm cells.zarr --nodes 50 -k 2 --degree 8 --overwrite", "not a graph")
    refused(f"{FIT} --save cells.zarr", "not a result")


@pytest.mark.parametrize("added", ["notes.txt", "labels/.notes", "mine/zarr.json", "details/x/c/0"])
def test_a_file_put_in_a_result_is_not_lost(result, refused, added):
    result.save("r.zarr")
    (file := Path("r.zarr", added)).parent.mkdir(parents=True, exist_ok=True)
    file.write_text("{}")
    refused(f"{FIT} --save r.zarr", added)
    with pytest.raises(InputError, match="would be lost"):
        result.save("r.zarr", overwrite=True)


@pytest.mark.parametrize("fit", [FIT, SCANS])
def test_a_result_and_its_checkpoint_stay_apart(refused, fit):
    refused(f"{fit} --save r.zarr --checkpoint r.zarr/steps", "one lies within the other")


def test_a_checkpoint_shares_its_folder_with_outputs(run):
    os.mkdir("out")
    for _ in range(2):
        done = run(f"{FIT} --checkpoint out -o out/l.csv --save out/r.zarr")
        assert done.returncode == 0, done.stderr
    assert {"job", "l.csv", "r.zarr"} < set(os.listdir("out"))


def test_a_dash_names_no_file(refused):
    refused(f"{FIT} -o -", "/dev/stdout")


def test_a_checkpoint_may_stand_beside_a_store_but_not_on_it(run):
    graph = dblock.import_graph("e.csv", "g.zarr", directed=False)
    assert dblock.RegularizedSpectral(2, checkpoint=".").fit(graph).n_clusters_ == 2
    shutil.copytree("g.zarr", "other/job")
    before = contents()
    for folder in "other", "other/job":
        with pytest.raises(InputError, match="is no checkpoint"):
            dblock.RegularizedSpectral(2, checkpoint=folder).fit(graph)
    assert contents() == before


def test_a_report_replaces_only_a_page_that_is_named(run, result, refused, blank_pictures):
    result.save("index.zarr")
    Path("index.html").write_text("<html>My site</html>")
    refused("report index.zarr", "Name it with -o")
    assert run("report index.zarr -o index.html").returncode == 0
    assert "My site" not in Path("index.html").read_text()


def test_python_writes_over_no_input(run, monkeypatch):
    """These tables begin as labels do, so only their being inputs protects them."""
    for name in "nodes.csv", "covariates.csv":
        Path(name).write_text("node,cluster\nann,0\nbo,0\ncy,0\ndi,1\ned,1\nflo,1\n")
    os.link("nodes.csv", "link.csv")
    graph = dblock.as_graph("e.csv", nodes="nodes.csv", directed=False)
    graph = graph.largest_component().with_weights("log")
    model = dblock.AutoSpectral(2).fit(graph, covariates="covariates.csv")
    model.result_.save("r.zarr")
    before, folder = contents(), Path.cwd()
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir(folder.parent)
        for result in model.result_, dblock.open_result(folder / "r.zarr"):
            for name in "e.csv", "nodes.csv", "link.csv", "covariates.csv":
                with pytest.raises(InputError, match="is an input"):
                    result.write_labels(folder / name)
                with pytest.raises(InputError, match="is an input"):
                    dblock.report.write_report(result, folder / name)
    assert contents() == before
    assert str(folder) not in Path("r.zarr/zarr.json").read_text()


def test_python_writes_over_no_input_of_a_cohort(run):
    Path("manifest.csv").write_text("path\n" + "".join(f"s{n}.csv\n" for n in range(4)))
    Path("groups.csv").write_text("graph,group\ns0,a\ns1,a\ns2,b\ns3,b\n")
    result = (
        dblock.JointSpectral(2, n_components=2).fit("manifest.csv", groups="groups.csv").result_
    )
    for name in "manifest.csv", "s2.csv", "groups.csv":
        with pytest.raises(InputError, match="is an input"):
            result.write_labels(name)


def test_a_directed_graph_is_scored_as_it_was_clustered(run):
    scores = [json.loads(run(f"cluster e.csv --json {how}").stdout) for how in ("", "--undirected")]
    assert [score["modularity"] for score in scores] == pytest.approx([5 / 14] * 2)
    assert [score["conductance"] for score in scores] == pytest.approx([1 / 7] * 2)

    arcs = nx.from_pandas_edgelist(pd.read_csv("e.csv"), create_using=nx.DiGraph)
    arcs.add_edge("bo", "ann")
    result = dblock.HermitianMLE(2).fit(arcs).result_
    clusters = result.to_frame().groupby("cluster")["node"].agg(set)
    assert result.details["modularity"] == pytest.approx(nx.community.modularity(arcs, clusters))
