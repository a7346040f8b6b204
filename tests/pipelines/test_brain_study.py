import os
from importlib import import_module
from pathlib import Path
from subprocess import CompletedProcess

import dask
import nibabel
import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from sklearn.metrics import adjusted_rand_score

from tests import tractograms

SHAPE = (6, 4, 4)
ODD = "=1+$x^$/../<b>"
OWN = ("manifest.csv", "--atlas", "atlas.nii", "-k", 2)


@pytest.fixture
def study(capsys, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "pipelines")
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        code = import_module("brain_study").main(["-o", "out", *map(str, arguments)])
        return CompletedProcess(arguments, code, *capsys.readouterr())

    return call


@pytest.fixture
def figures(study, monkeypatch):
    """The figures that a study saves, laid out but not turned into pixels."""
    from matplotlib.figure import Figure

    def keep(figure, file, **_):
        figure.draw_without_rendering()
        kept.append(figure)
        file.touch()

    kept = []
    monkeypatch.setattr(Figure, "savefig", keep)
    return kept


def write_scan(stem, seed, axis):
    """Most voxels of a box, numbered at random, in two dense halves along an axis, and a stray."""
    rng = np.random.default_rng(seed)
    voxels = rng.permutation(np.argwhere(np.ones(SHAPE)))[:81]
    half = voxels[:80, axis] < SHAPE[axis] / 2
    linked = np.triu(rng.random((80, 80)) < np.where(half[:, None] == half, 0.6, 0.02), 1)
    edges = pd.DataFrame(np.argwhere(linked), columns=["source", "target"])
    edges.to_csv(f"{stem}.csv", index=False)
    pd.DataFrame(voxels, columns=list("xyz")).to_csv(f"{stem}-nodes.csv", index_label="node")


def write_manifest(*rows):
    lines = [f"{name},{subject},{stem}.csv,{stem}-nodes.csv" for name, subject, stem in rows]
    Path("manifest.csv").write_text("\n".join(["scan,subject,graph,nodes", *lines]))
    halves = np.int16(1 + np.indices(SHAPE)[0] // 3)
    nibabel.save(nibabel.Nifti1Image(halves, np.eye(4)), "atlas.nii")


def table(name):
    return pd.read_csv(f"out/{name}", index_col=0, dtype={"scan": str})


def test_a_simulated_cohort_says_so_and_tells_subjects_apart(study, figures):
    done = study("--subjects", 2, "--voxels", 600, "-k", 4)
    assert done.returncode == 0
    assert "SIMULATED" in done.stdout
    assert "SIMULATED" in figures[0].get_suptitle()
    between = table("between_scans_rsc.csv").to_numpy()
    assert min(between[0, 1], between[2, 3]) > between[:2, 2:].max()
    scores = table("ari.csv")
    assert list(scores.index) == ["RSC", "ACASC-X", "Brain Atlas", "ACASC-BA"]
    assert list(scores) == ["ACASC-X", "Brain Atlas", "ACASC-BA", "SC-X"]

    atlas = nibabel.load(next(Path("out/simulated").glob("*/atlas.nii.gz")))
    inside, found = atlas.get_fdata() > 0, []
    for folder in table("status.csv")["folder"]:
        image = nibabel.load(f"out/{folder}/acasc-x.nii.gz")
        assert np.array_equal(image.affine, atlas.affine)
        assert np.array_equal(image.get_fdata() > 0, inside)
        found.append(adjusted_rand_score(image.get_fdata()[inside], atlas.get_fdata()[inside]))
    assert scores.loc["ACASC-X", "Brain Atlas"] == pytest.approx(np.mean(found), abs=1e-4)
    assert study("--subjects", 2, "--voxels", 600, "-k", 4).stdout.count("skipped") == 4


def test_a_manifest_with_odd_names_and_a_bad_scan(study, figures):
    for seed, (stem, axis) in enumerate([("a", 0), ("b", 1), ("c", 0)]):
        write_scan(stem, seed, axis)
    write_manifest(("007", "s", "a"), ("lost", "t", "absent"), ("7", "t", "b"), (ODD, "s", "c"))
    done = study(*OWN)
    assert done.returncode == 1
    assert "1 of 4 scans failed: lost" in done.stderr
    assert "SIMULATED" not in done.stdout + figures[0].get_suptitle()

    status = table("status.csv")
    assert status["status"].tolist() == ["finished", "finished", "failed", "finished"]
    assert "absent" in status.loc["lost", "error"]
    assert status.loc["007", ["nodes", "largest_component"]].tolist() == [81, 80]
    assert {Path(folder).parent.name for folder in status["folder"]} == {"scans"}
    assert "2 regions" in Path("out/scans/007/notes.txt").read_text()
    between = table("between_scans_rsc.csv")
    assert list(between) == list(between.index) == ["007", f"'{ODD}", "7"]
    # The ids of the two scans are unrelated, so only their locations can give this.
    assert between.iloc[0, 1] == 1
    assert abs(between.iloc[0, 2]) < 0.1
    joint = nibabel.load("out/group/joint.nii.gz").get_fdata()
    assert adjusted_rand_score(joint[joint > 0], np.indices(SHAPE)[0][joint > 0] // 3) > 0.9
    assert table("group/distances.csv").iloc[0].argsort().tolist() == [0, 1, 2]
    assert [name.get_text() for name in figures[0].axes[0].get_xticklabels()] == ["007", ODD, "7"]


def test_a_scan_is_done_again_only_if_something_changed(study, monkeypatch):
    monkeypatch.setattr("brain.summary.summarize", lambda *_: None)

    def skipped(*options):
        done = study(*OWN, *options)
        assert done.returncode == 0, done.stdout
        return "skipped" in done.stdout

    write_scan("a", 0, 0)
    write_manifest(("one", "s", "a"))
    assert not skipped()
    os.utime("a.csv", (0, 0))
    assert skipped()
    os.rename("a.csv", "away.csv")
    assert study(*OWN).returncode == 1
    os.rename("away.csv", "a.csv")
    assert skipped()
    Path("out/scans/one/rsc.nii.gz").write_bytes(b"cut")
    assert not skipped()
    write_scan("a", 1, 0)
    assert not skipped()
    assert not skipped("--seed", 1)


def test_a_large_input_is_known_by_the_size_and_time_of_its_target(study, monkeypatch):
    monkeypatch.setattr("brain.markers.MOST_READ_BYTES", 1)
    fingerprint = import_module("brain.markers").fingerprint
    Path("target").write_text("edges")
    Path("link").symlink_to("target")
    before = fingerprint(["link"], {})
    assert fingerprint(["link"], {}) == before
    os.utime("target", (0, 0))
    assert fingerprint(["link"], {}) != before


def test_the_atlas_as_a_node_column(study):
    write_scan("a", 0, 0)
    write_manifest(("one", "s", "a"))
    pd.read_csv("a-nodes.csv").eval("atlas = 1 + x // 3").to_csv("a-nodes.csv", index=False)
    assert study("manifest.csv", "--reference", "atlas.nii", "-k", 2).returncode == 0
    assert table("ari.csv").loc["RSC", ["Brain Atlas", "ACASC-BA"]].tolist() == [1, 1]
    assert Path("out/heat_map.png").read_bytes().startswith(b"\x89PNG")


def test_the_work_goes_to_the_scheduler(study, on_cluster):
    from distributed import get_task_stream

    with on_cluster():
        client = dask.config.get("scheduler")
    write_scan("a", 0, 0)
    write_manifest(("one", "s", "a"))
    # With no atlas the scan stops after its import and its components, which keeps this short.
    options = ("--reference", "atlas.nii", "--scheduler", client.scheduler.address)
    with get_task_stream(client) as tasks:
        done = study("manifest.csv", *options)
    assert tasks.data
    assert done.returncode == 1
    assert "It has no atlas" in done.stdout


@pytest.mark.parametrize(
    ("manifest", "options", "message"),
    [
        ("scan,file\na,b", (), "no column graph"),
        ("scan,graph\n", (), "lists no scans"),
        ("scan,graph\na,", (), "Row 2 of manifest.csv has no graph"),
        ("scan,graph\na,b,c", (), "more cells"),
        ("scan\tgraph\na\tb\nA\tc", (), "repeats the name A"),
        ("scan,graph\na\x1b[2J,b", (), "control character"),
        ("scan,graph\na,b", (), "--reference"),
        ("scan,graph\na,b", ("--atlas", "absent.nii"), "no image at absent.nii"),
        ("scan,graph\na,b", ("--scheduler", "absent.json"), "neither a scheduler file"),
    ],
)
def test_a_study_that_cannot_start(study, manifest, options, message):
    Path("manifest.csv").write_text(manifest)
    done = study("manifest.csv", *options)
    assert done.returncode == 2
    assert message in done.stderr


def test_neither_the_manifest_nor_another_study_is_written_over(study):
    write_manifest(("one", "s", "a"))
    os.rename("manifest.csv", "status.csv")
    assert "write over" in study("status.csv", "--atlas", "atlas.nii", "-o", ".").stderr
    assert Path("status.csv").read_text().startswith("scan,subject,graph")
    with FileLock(".lock"):
        assert "Another study" in study("-o", ".").stderr


def test_tractograms_in_a_manifest_are_scans(study, figures, tmp_path):
    for seed, name in enumerate(["a.tck", "b.trk.gz"]):
        bridge = np.array([[2.5, 3, 5], [7, 8, 5], [11, 3, 5]])
        tractograms.write(tmp_path / name, [*tractograms.bundles(300, seed), bridge], np.eye(4))
    Path("manifest.csv").write_text("scan,graph\na,a.tck\nb,b.trk.gz\n")
    thirds = np.int16(1 + np.indices(tractograms.SHAPE)[0] // 5)
    nibabel.save(nibabel.Nifti1Image(thirds, np.eye(4)), "atlas.nii")
    done = study("manifest.csv", "--atlas", "atlas.nii", "-k", 3)
    assert done.returncode == 0, done.stderr
    assert table("between_scans_rsc.csv").loc["a", "b"] > 0.9
    assert nibabel.load("out/group/joint.nii.gz").shape == tractograms.SHAPE
