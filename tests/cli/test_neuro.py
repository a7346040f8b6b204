import json
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest

import dblock

SHAPE, AFFINE = (4, 4, 4), np.array([[-2, 0, 0, 9], [0, 2, 0, -9], [0, 0, 2, -5], [0, 0, 0, 1]])
VOXELS = np.random.default_rng(0).permutation(np.argwhere(np.ones(SHAPE)))[:50]
GRAPH = ("cluster", "edges.csv", "--nodes", "nodes.csv", "-k", 2)


@pytest.fixture
def brain(command):
    """48 voxels in two dense halves that the atlas knows, and a stray pair."""
    half = VOXELS[:48, 0] // 2
    chances = np.where(half[:, None] == half, 0.7, 0.05)
    pairs = np.argwhere(np.triu(np.random.default_rng(1).random((48, 48)) < chances, 1))
    edges = pd.DataFrame([*pairs, [48, 49]], columns=["source", "target"]).map("v{}".format)
    edges.to_csv("edges.csv", index=False)
    ids = pd.Index([f"v{n}" for n in range(50)], name="node")
    table = pd.DataFrame(VOXELS, ids, list("xyz"), copy=True)
    table[list("ras")] = nibabel.affines.apply_affine(AFFINE, VOXELS)
    table.to_csv("nodes.csv")
    codes = np.int16([1001, 1001, 2035, 2035])[np.indices(SHAPE)[0]]
    nibabel.save(nibabel.Nifti1Image(codes, AFFINE), "atlas.nii.gz")
    return table


def at_voxels(file):
    image = nibabel.load(file)
    assert image.shape[:3] == SHAPE
    assert np.array_equal(image.affine, AFFINE)
    values = np.asarray(image.dataobj)[*VOXELS.T]
    assert np.count_nonzero(image.dataobj) == np.count_nonzero(values)
    return values


def test_an_atlas_in_and_an_image_out(command, brain):
    brain.drop("v49").to_csv("nodes.csv")  # A node that is not fitted needs no place.
    outputs = ("-o", "labels.nii.gz", "--save", "result.zarr")
    done = command(*GRAPH, "--atlas", "atlas.nii.gz", "--largest-component", *outputs)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert "atlas_region: 2 categories" in done.stderr
    assert "numbers, centred" not in done.stderr
    saved = dblock.open_result("result.zarr").to_frame().set_index("node")["cluster"]
    values = at_voxels("labels.nii.gz")
    assert values.tolist() == (saved[brain.index] + 1).tolist()
    assert values[48:].tolist() == [0, 0]
    assert sorted(set(zip(values[:48], VOXELS[:48, 0] // 2, strict=True))) in (
        [(1, 0), (2, 1)],
        [(1, 1), (2, 0)],
    )


def test_an_atlas_beside_columns_of_a_store(command, brain):
    assert command("import", "edges.csv", "brain.zarr", "--nodes", "nodes.csv").returncode == 0
    options = ("--method", "casc", "--covariate-columns", "x,y", "--json")
    places = ("--atlas", "atlas.nii.gz", "--coordinates", "r,a,s", "--units", "mm")
    done = command("cluster", "brain.zarr", "-k", 2, *options, *places)
    assert json.loads(done.stdout)["unplaced"] == 0, done.stderr
    assert "Covariates x, y: numbers" in done.stderr
    assert "atlas_region: 2 categories" in done.stderr


def test_two_kinds_of_cluster_make_two_volumes(command, brain):
    outputs = ("-o", "labels.NII", "--reference", "atlas.nii.gz", "--save", "result.zarr")
    done = command(*GRAPH, "--method", "disim", *outputs)
    assert "send_cluster, then receive_cluster" in done.stderr
    saved = dblock.open_result("result.zarr").to_frame().set_index("node").loc[brain.index]
    assert np.array_equal(at_voxels("labels.NII"), saved[["send_cluster", "receive_cluster"]] + 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--units mm", "--units applies only"),
        ("--atlas absent.nii", "no image at absent.nii"),
        ("--atlas nodes.csv", "no image"),
        ("--atlas atlas.nii.gz --method disim", "takes no --atlas"),
        ("--atlas atlas.nii.gz --covariates nodes.csv", "--covariate-columns"),
        ("--atlas atlas.nii.gz --coordinates x,y", "three columns"),
        ("--reference atlas.nii.gz -o atlas.nii.gz", "is an input too"),
        ("--reference atlas.nii.gz -o absent/labels.nii", "no folder"),
    ],
)
def test_mistakes_are_refused_before_the_graph_is_read(command, brain, options, message):
    done = command("cluster", "unread.csv", *options.split())
    assert done.returncode == 2
    assert message in done.stderr


def test_a_shared_voxel_is_refused_before_the_fit(command, brain, monkeypatch):
    monkeypatch.setattr(dblock.AutoSpectral, "fit", lambda *_, **__: pytest.fail("It was fitted."))
    brain.loc["v7"] = brain.loc["v3"]
    brain.to_csv("nodes.csv")
    done = command(*GRAPH, "--reference", "atlas.nii.gz", "-o", "labels.nii")
    assert done.returncode == 2
    assert "A voxel holds one label" in done.stderr
    assert not Path("labels.nii").exists()


def test_each_level_is_a_volume(command, brain):
    line = *GRAPH, "--undirected", "--levels", "1,3", "--reference", "atlas.nii.gz"
    done = command(*line, "-o", "labels.nii.gz", "--save", "result.zarr")
    assert "Its volumes are cluster, then cluster_1, then cluster_3." in done.stderr
    saved = dblock.open_result("result.zarr").to_frame().set_index("node").loc[brain.index]
    assert np.array_equal(
        at_voxels("labels.nii.gz"), saved[["cluster", "cluster_1", "cluster_3"]] + 1
    )


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_an_image_replaces_only_labels_that_are_no_input(command, brain, kind):
    voxels = dblock.neuro.locate("nodes.csv", kind(np.zeros(SHAPE), AFFINE))
    labels = np.arange(50) % 2
    for intent, description in ("none", b""), ("label", b"FSL5.0"):
        other = kind(np.ones(SHAPE, np.int16), AFFINE)
        other.header.set_intent(intent)
        other.header["descrip"] = description
        nibabel.save(other, "other.nii")
        with pytest.raises(dblock.errors.InputError, match="not an image of labels"):
            voxels.write_labels(labels, "other.nii")
        assert Path("other.nii").read_bytes() == other.to_bytes()
    for _ in range(2):
        voxels.write_labels(labels, "labels.nii.gz")
    with pytest.raises(dblock.errors.InputError, match="is an input"):
        dblock.neuro.locate("nodes.csv", "labels.nii.gz").write_labels(labels, "labels.nii.gz")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("-o", "labels.nii.gz"), "need a grid"),
        (("--contiguous",), "need a grid"),
        (("--reference", "grid.nii"), "--reference does not apply"),
        (("--mask", "grid.nii", "--reference", "grid.nii"), "--mask applies to a tractogram"),
    ],
)
def test_what_only_a_tractogram_allows_is_refused_for_an_edge_list(command, edges, options, words):
    nibabel.save(nibabel.Nifti1Image(np.ones((2, 2, 2), "u1"), np.eye(4)), "grid.nii")
    run = command("cluster", edges, *options)
    assert (run.returncode, words in run.stderr) == (2, True), run.stderr
