"""From a tractogram to parcels, and to the files that hold them."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, sparse
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock.cli.methods import ESTIMATORS
from dblock.clustering.multilevel.beliefs import refine_beliefs
from dblock.clustering.multilevel.coarse import cluster_weights
from dblock.clustering.multilevel.level import Level
from dblock.graph.filtering import among, thinned
from dblock.graph.projection import Projection
from dblock.runtime.job import job
from tests.tractograms import AFFINES, SHAPE, bundles, write

LINES = bundles(600)
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, len(LINES))


@pytest.fixture
def graph(tmp_path):
    return dblock.as_graph(
        write(tmp_path / "a.trk", LINES, AFFINES["oblique"]), streamline_weights=WEIGHTS
    )


def volume(file):
    return np.asarray(nibabel.load(file).dataobj)


def pieces(labels):
    return [ndimage.label(labels == code, np.ones((3, 3, 3)))[1] for code in np.unique(labels)[1:]]


def test_products_and_sums_need_no_pairs(small_slabs, graph, monkeypatch):
    matrix, rng = graph.to_scipy(), np.random.default_rng(0)
    x, labels = rng.normal(size=(graph.n_nodes, 3)), rng.integers(-1, 7, graph.n_nodes, np.int32)
    z = 1.0 * (labels[:, None] == np.arange(7))
    with job():
        level, expanded = Level.of(graph), Level.of(dblock.as_graph(matrix))
        monkeypatch.setattr(Projection, "slab", None)
        np.testing.assert_allclose(dblock.linalg.as_operator(graph) @ x, matrix @ x, atol=1e-3)
        np.testing.assert_allclose(cluster_weights(level, labels).toarray(), z.T @ matrix @ z, 1e-4)
        assert level.pieces(labels).tolist() == expanded.pieces(labels).tolist()
    assert graph.components().tolist() == expanded.graph.components().tolist()


@job()
def test_beliefs_are_those_of_the_expanded_graph(graph):
    start = (graph.nodes["x"].to_numpy() // 5).astype(np.int32)
    ours, theirs = (
        refine_beliefs(Level.of(g), start) for g in (graph, dblock.as_graph(graph.to_scipy()))
    )
    assert ours[0].tolist() == theirs[0].tolist() != start.tolist()
    np.testing.assert_allclose(ours[1], theirs[1], atol=1e-2)


@job()
def test_dropped_streamlines_leave_a_consistent_graph(graph):
    thin = thinned(graph, 0.2, 0)
    large = among(thin, thin.components() == 0)
    assert 0.1 < thin.total_weight / graph.total_weight < 0.3
    for part in thin, large:
        matrix = part.to_scipy()
        np.testing.assert_allclose(part.out_degrees, matrix.sum(axis=1), rtol=1e-5)
        assert part.components().max() + 1 == sparse.csgraph.connected_components(matrix)[0]


@pytest.mark.parametrize("method", ESTIMATORS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_method_fits_a_tractogram(graph, method):
    fit = getattr(dblock, ESTIMATORS[method])(3).fit_predict
    ours = fit(graph)
    theirs = fit(
        dblock.as_graph(
            graph.to_scipy(), nodes=graph.nodes.set_column(0, "node", [range(len(ours))])
        )
    )
    assert adjusted_rand_score(ours, theirs) > (0.9 if method not in ("types", "pabm") else 0.5)


def test_a_cluster_gives_the_labels_of_threads(small_slabs, graph, on_cluster):
    def parcels():
        return dblock.neuro.parcellate(dblock.AutoSpectral(9).fit(graph), graph).labels.tolist()

    with on_cluster():
        on_workers = parcels()
    assert on_workers == parcels()


@pytest.mark.parametrize("connect", ["pairs", "ends"])
def test_each_parcel_is_one_piece_and_fills_the_mask(command, graph, connect):
    options = "--connect", connect, "--mask", "fa.nii.gz", "-k", 12, "--levels", 4
    run = command("cluster", "a.trk", *options, "--contiguous", "-o", "p.nii.gz")
    assert run.returncode == 0, run.stderr
    parcels, coarse = np.moveaxis(volume("p.nii.gz"), 3, 0)
    assert parcels.min() == 1
    assert (pieces(np.pad(parcels, 1)), pieces(np.pad(coarse, 1))) == ([1] * 12, [1] * 4)
    np.testing.assert_allclose(nibabel.load("p.nii.gz").affine, AFFINES["oblique"], atol=1e-4)


def test_a_store_needs_no_reference_and_a_result_no_graph(command, graph):
    dblock.import_graph(graph, "g.zarr")
    outputs = "-o", "l.nii.gz", "--save", "r.zarr", "--report", "r.html"
    run = command("cluster", "g.zarr", "-k", 3, *outputs)
    assert run.returncode == 0, run.stderr
    assert "Slices" in Path("r.html").read_text("utf-8")
    for name, *options in ("e.nii.gz",), ("e.csv",), *[("x.nii", "--embedding")] * 2:
        assert (run := command("export", "r.zarr", "-o", name, *options)).returncode == 0, (
            run.stderr
        )
    result, voxels = dblock.open_result("r.zarr"), graph.node_ids.to_numpy()
    assert volume("l.nii.gz").ravel()[voxels].tolist() == (result.labels + 1).tolist()
    assert Path("e.nii.gz").read_bytes() == Path("l.nii.gz").read_bytes()
    assert pd.read_csv("e.csv")["cluster"].tolist() == result.labels.tolist()
    np.testing.assert_array_equal(
        volume("x.nii").reshape(np.prod(SHAPE), -1)[voxels], result.embedding
    )
    assert command("embed", "g.zarr", "-d", 4, "-o", "x.nii").returncode == 0
    assert volume("x.nii").shape == (*SHAPE, 4)


def test_images_of_labels_are_read_on_any_grid(command, graph):
    command("cluster", "a.trk", "-k", 3, "-o", "l.nii.gz", "--save", "r.zarr")
    nibabel.save(nibabel.load("l.nii.gz").as_reoriented([[1, -1], [0, 1], [2, 1]]), "turned.nii")
    for pair in ("l.nii.gz", "turned.nii"), ("turned.nii", "r.zarr"):
        scores = json.loads(command("compare", *pair, "--json").stdout)
        assert (scores["ari"], scores["nodes"]) == (1, np.count_nonzero(volume("l.nii.gz")))
    seeds = 7 * volume("l.nii.gz") * (np.indices(SHAPE)[2] == 4)
    frame = dblock.classify(graph, nibabel.Nifti1Image(seeds.astype("i2"), AFFINES["oblique"]))
    assert (frame["label"].fillna(0) == 7 * volume("l.nii.gz").ravel()[frame["node"]]).mean() > 0.9


def test_a_cohort_of_tractograms(command, tmp_path):
    for seed in range(3):
        write(tmp_path / f"s{seed}.tck", bundles(300, seed), AFFINES["plain"])
    run = command("cohort", "s*.tck", "--reference", "fa.nii.gz", "-k", 3, "-o", "l.nii.gz")
    assert run.returncode == 0, run.stderr
    assert len({volume("l.nii.gz")[x, y, 5] for x, y in [(2, 3), (7, 8), (11, 3)]} - {0}) == 3
    files = [write(tmp_path / f"{name}.trx", LINES, affine) for name, affine in AFFINES.items()]
    with pytest.raises(dblock.errors.InputError, match="different grids"):
        dblock.JointSpectral(3).fit(files)
