"""Labels, parcels and gradients on the surface."""

import shutil
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.stats import zscore
from sklearn.cluster import AgglomerativeClustering

import dblock
from dblock.methods.embedding import diffusion_embedding
from tests.series import (
    FRAMES,
    NETWORKS,
    TRIANGLES,
    VERTICES,
    brain_models,
    series,
    write,
    write_meshes,
)

ENDS = TRIANGLES.ravel(), np.roll(TRIANGLES, 1, axis=1).ravel()
MESH = sparse.block_diag([sparse.coo_array((np.ones(TRIANGLES.size), ENDS))] * 2, "csr")
OUTPUTS = {
    "x.dlabel.nii": lambda: nibabel.load("x.dlabel.nii").get_fdata()[0],
    "x.label.gii": lambda: [nibabel.load(f"x.{s}h.label.gii").darrays[0].data for s in "lr"],
    "x.annot": lambda: [nibabel.freesurfer.read_annot(f"x.{s}h.annot")[0] for s in "lr"],
}


@pytest.fixture
def run(command, tmp_path):
    def succeeding(*arguments):
        done = command(*arguments)
        assert done.returncode == 0, done.stderr
        return done

    surface = write_meshes(tmp_path)
    succeeding("import", write(tmp_path, "mgz", series()), "rest.zarr", "--surface", surface)
    return succeeding


def n_pieces(labels):
    rows, columns = MESH.nonzero()
    within = (labels[rows] == labels[columns]) & (labels[rows] >= 0)
    links = sparse.coo_array((np.ones(within.sum()), (rows[within], columns[within])), MESH.shape)
    return len(set(connected_components(links)[1][labels >= 0]))


@pytest.mark.parametrize("name", OUTPUTS)
def test_labels_go_out_and_come_back(run, command, name):
    run("cluster", "rest.zarr", "-o", name, "--save", "x.zarr")
    run("export", "x.zarr", "-o", name)
    assert np.ravel(OUTPUTS[name]()).tolist() == (dblock.open_result("x.zarr").labels + 1).tolist()
    pattern = name if "dlabel" in name else name.replace("x.", "x.*.")
    scores = dblock.compare(pattern, "x.zarr")
    assert (scores.ari[0, 1], scores.nodes[0, 1]) == (1, np.count_nonzero(NETWORKS >= 0))
    assert "3 regions" in run("cluster", "rest.zarr", "-k", 3, "--atlas", pattern).stderr

    theirs = sorted(Path().glob(pattern))[-1]
    theirs.write_bytes(
        content := theirs.read_bytes().replace(b"dblock", b"others").replace(b"cluster", b"network")
    )
    assert command("export", "x.zarr", "-o", name).returncode == 2
    assert theirs.read_bytes() == content


def test_files_that_list_other_vertices_are_matched_by_vertex(run, command):
    axes = nibabel.cifti2.SeriesAxis(0, 1, FRAMES), brain_models(slice(5, None))
    nibabel.save(nibabel.Cifti2Image(series()[NETWORKS >= 0].T, axes), "cut.dtseries.nii")
    run("cluster", "cut.dtseries.nii", "-o", "cut.dlabel.nii")
    run("cluster", "cut.dtseries.nii", "-o", "cut.csv")
    run("cluster", "rest.zarr", "-o", "x.annot")
    assert dblock.compare("cut.dlabel.nii", "x.*.annot").ari[0, 1] == 1
    assert "does not say where" in command("compare", "cut.csv", "x.*.annot").stderr


def test_a_matrix_of_regions_is_painted_on_their_atlas(run):
    run("cluster", "rest.zarr", "-o", "atlas.annot")
    np.savetxt("regions.csv", np.kron(np.eye(2), np.ones((3, 3))) + 0.01, delimiter=",")
    run("cluster", "regions.csv", "-k", 2, "--atlas", "atlas.*.annot", "-o", "x.dlabel.nii")
    assert np.array_equal(OUTPUTS["x.dlabel.nii"](), np.repeat([1, 2], VERTICES) * (NETWORKS >= 0))


def test_parcels_are_wards(run):
    run(
        "cluster",
        "rest.zarr",
        "-k",
        20,
        "--levels",
        6,
        "--contiguous",
        "-o",
        "x.csv",
        "--report",
        "x.html",
    )
    table, live = pd.read_csv("x.csv"), np.flatnonzero(NETWORKS >= 0)
    assert n_pieces(table["cluster"].to_numpy()) == 20 == table["cluster"].max() + 1
    assert (
        dblock.compare(
            table["cluster_6"].to_numpy(), NETWORKS + 3 * (np.arange(len(table)) >= VERTICES)
        ).ari[0, 1]
        == 1
    )
    assert "Surface" in Path("x.html").read_text("utf-8")
    left = live[live < VERTICES]
    ward = AgglomerativeClustering(
        table["cluster"][left].nunique(), connectivity=MESH[left][:, left]
    )
    theirs = ward.fit_predict(zscore(series()[left], axis=1))
    assert dblock.compare(table["cluster"].to_numpy()[left], theirs).ari[0, 1] == 1


def test_another_methods_clusters_become_one_piece(run):
    run("cluster", "rest.zarr", "-k", 6, "--method", "hierarchical", "--contiguous", "-o", "x.csv")
    labels = pd.read_csv("x.csv")["cluster"].to_numpy()
    assert n_pieces(labels) == 6
    assert (labels[NETWORKS < 0] == -1).all()


def test_parcels_of_a_volume(command):
    volume = series().reshape(24, 6, 2, FRAMES)
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), "bold.nii.gz")
    assert not command("cluster", "bold.nii.gz", "-k", 6, "--contiguous", "-o", "x.nii").returncode
    truth = np.where(NETWORKS < 0, -1, NETWORKS + 3 * (np.arange(len(NETWORKS)) >= VERTICES))
    labels = nibabel.load("x.nii").get_fdata().ravel().astype(int) - 1
    assert np.array_equal(labels < 0, truth < 0)
    assert dblock.compare(labels, truth).ari[0, 1] == 1


def test_the_diffusion_map_is_that_of_the_random_walk():
    points = np.random.default_rng(0).random((200, 2)) * [3, 1.3]
    affinity = np.exp(-8 * ((points[:, None] - points) ** 2).sum(axis=2))
    kernel = affinity / np.sqrt(np.outer(affinity.sum(axis=1), affinity.sum(axis=1)))
    values, vectors = np.linalg.eig(kernel / kernel.sum(axis=1, keepdims=True))
    order = values.real.argsort()[::-1][1:4]
    values, vectors = values.real[order], vectors.real[:, order]
    vectors /= np.sqrt(kernel.sum(axis=1) @ vectors**2 / kernel.sum())
    found = diffusion_embedding(dblock.as_graph(np.pad(affinity, (0, 1))), 3)
    signs = np.sign((found[:-1] * vectors).sum(axis=0))
    np.testing.assert_allclose(found[:-1] * signs * (1 - values) / values, vectors, atol=5e-3)
    assert not found[-1].any()


@pytest.mark.skipif(not shutil.which("wb_command"), reason="Connectome Workbench is not installed.")
def test_workbench_opens_the_outputs(run):
    def information(file):
        return subprocess.check_output(["wb_command", "-file-information", file], text=True)

    run("cluster", "rest.zarr", "--levels", 2, "-o", "x.dlabel.nii", "--save", "x.zarr")
    run("export", "x.zarr", "-o", "x.label.gii")
    run(
        "embed",
        "rest.*.mgz",
        "--neighbors",
        120,
        "--matrix",
        "diffusion",
        "-d",
        2,
        "-o",
        "x.dscalar.nii",
    )
    for file, structure in (
        ("x.dlabel.nii", "CortexLeft CortexRight"),
        ("x.rh.label.gii", "CortexRight"),
    ):
        assert structure in information(file)
        assert "cluster_2" in information(file)
    assert "Dense Scalar" in information("x.dscalar.nii")
