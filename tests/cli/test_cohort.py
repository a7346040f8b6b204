import json
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest

import dblock
from tests.cohorts import cohort, edge_frame, long_table
from tests.report.pages import Page

MATRICES, BLOCKS = cohort(12, 30)
MATRICES[6:] = [own * (1 + 2 * np.outer(BLOCKS == 0, BLOCKS == 0)) for own in MATRICES[6:]]
NAMES = ["=1+1", "<script>$x^$", "007", *(f"g{number}" for number in range(9))]


@pytest.fixture
def run(command):
    long_table(MATRICES, NAMES).to_csv("edges.csv", index=False)
    groups = pd.DataFrame({"graph": NAMES, "group": np.repeat(["<b>", "$y^$"], 6)})
    groups.to_csv("groups.csv", index=False)
    return lambda line: command("cohort", *line.split())


def test_every_output_is_written_and_names_stay_text(run, command):
    outputs = "-o l.csv --distances d.csv --differences x.csv --write-graph-table g.csv"
    outputs += " --save r.zarr"
    done = run(f"edges.csv --by graph -k 3 --groups groups.csv {outputs} --report r.html --json")
    assert json.loads(done.stdout)["method"] == "joint"
    model = dblock.JointSpectral(3).fit(MATRICES)
    assert pd.read_csv("l.csv")["cluster"].tolist() == model.labels_.tolist()
    header, *rows = pd.read_csv("d.csv", header=None, dtype=str).to_numpy()
    assert list(header[1:]) == [row[0] for row in rows] == ["'=1+1", *NAMES[1:]]
    np.testing.assert_allclose(np.array(rows)[:, 1:].astype(float), model.distances_, atol=1e-5)
    first = pd.read_csv("x.csv").iloc[0]
    assert first[["kind", "cluster", "other_cluster", "highest"]].tolist() == ["pair", 0, 0, "$y^$"]
    assert pd.read_csv("g.csv")["entries"].tolist() == [np.count_nonzero(own) for own in MATRICES]

    saved = dblock.open_result("r.zarr")
    assert saved.details["scores"].shape == (12, 30, 30)
    assert saved.describe()["size"].tolist() == [10, 10, 10]
    assert command("report", "r.zarr", "-o", "again.html").returncode == 0
    assert Path("again.html").read_text() == Path("r.html").read_text()
    page = Page(Path("r.html").read_text())
    assert {"Distances", "Map of the graphs", "Where they differ"} < set(page.pictures)
    assert "script" not in page.tags


def test_no_difference_leaves_a_header_and_a_report(run):
    pd.DataFrame({"graph": NAMES, "group": list("ab") * 6}).to_csv("groups.csv", index=False)
    done = run(
        "edges.csv -k 3 --groups groups.csv --differences x.csv --save r.zarr --report r.html"
    )
    assert "0 pairs of clusters and 0 nodes differ" in done.stderr
    assert Path("x.csv").read_text().count("\n") == 1
    assert not len(dblock.open_result("r.zarr").details["differences"])


def test_the_shared_clusters_are_painted(run):
    atlas = np.arange(1, 31, dtype=np.int16).reshape(2, 3, 5)
    nibabel.save(nibabel.Nifti1Image(atlas, np.eye(4)), "atlas.nii")
    assert run("edges.csv -k 3 --atlas atlas.nii -o l.nii").returncode == 0
    assert np.array_equal(np.ravel(nibabel.load("l.nii").dataobj), BLOCKS + 1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("edges.csv --differences x.csv", "needs --groups"),
        ("edges.csv --distances edges.csv", "is an input too"),
        ("edges.csv --distances x.csv -o x.csv", "name one place"),
        ("manifest.csv --distances a.csv", "is an input too"),
        ("edges.csv --distances a.csv", "is not a table like those"),
        ("a.csv b.csv --distances edges.csv", "is not a table like those"),
        ("edges.csv --write-graph-table groups.csv", "is not a table like those"),
        ("edges.csv --groups groups.csv --differences a.csv", "is not a table like those"),
        ("edges.csv --on x,y,z", "does not go with --by"),
    ],
)
def test_mistakes_are_refused_before_the_work(run, line, cause):
    for name in "ab":
        edge_frame(MATRICES[0]).to_csv(f"{name}.csv", index=False)
    Path("manifest.csv").write_text("scan,graph\n1,a.csv\n2,b.csv\n")
    done = run(line)
    assert done.returncode == 2
    assert cause in done.stderr


def test_scans_given_to_an_option_named_graphs_are_left_alone(run):
    for name in "abc":
        edge_frame(MATRICES[0]).to_csv(f"{name}.csv", index=False)
    assert run("--graphs a.csv b.csv c.csv").returncode == 2
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


@pytest.mark.parametrize("ending", ["csv", "tsv.gz", "parquet"])
def test_a_table_replaces_an_earlier_one_of_its_kind(run, ending):
    line = "edges.csv -k 3 --groups groups.csv --distances d.{0} --write-graph-table g.{0}"
    line += " --differences x.{0}"
    assert [run(line.format(ending)).returncode for _ in range(2)] == [0, 0]
