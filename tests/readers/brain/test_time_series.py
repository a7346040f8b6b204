"""Brain time series in each format give the graph of their top correlations."""

import nibabel
import numpy as np
import pytest
from nibabel import cifti2
from scipy.spatial.distance import cdist
from scipy.stats import zscore

import dblock
from dblock.errors import InputError
from dblock.readers.points import blocks
from tests.series import FRAMES, NETWORKS, VERTICES, brain_models, nearest_graph, series, write


def expected(values, count=10):
    distances = cdist(values, values, "correlation")
    constant = np.ptp(values, axis=1) == 0
    distances[constant] = distances[:, constant] = np.inf
    return np.where(nearest_graph(distances, count), 1 - distances, 0).clip(0)


def edges(graph):
    return graph.to_scipy().toarray()


@pytest.mark.parametrize("kind", ["mgz", "func.gii", "nii.gz", "dtseries.nii"])
def test_surfaces(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(blocks, "LEAST_ROWS", 50)
    graph = dblock.as_graph(write(tmp_path, kind, series()))
    np.testing.assert_allclose(edges(graph), expected(series()), atol=1e-5)
    assert graph.nodes["vertex"].to_pylist() == 2 * list(range(VERTICES))
    assert graph.nodes["structure"][0].as_py() == "cortex_left"
    labels = dblock.AutoSpectral().fit_predict(graph)
    assert np.array_equal(labels < 0, NETWORKS < 0)
    assert dblock.compare(labels, NETWORKS).ari[0, 1] == 1


def test_runs_are_standardized_and_joined(tmp_path):
    runs = series(0), 50 * series(1)[:, :40] - 7
    for number, values in enumerate(runs):
        write(tmp_path, "mgz", values, f"run{number}")
    joined = np.zeros((len(NETWORKS), FRAMES + 40))
    joined[NETWORKS >= 0] = np.hstack([zscore(run[NETWORKS >= 0], axis=1) for run in runs])
    graph = dblock.as_graph(tmp_path / "run*.mgz", neighbors=6)
    np.testing.assert_allclose(edges(graph), expected(joined, 6), atol=1e-5)
    (tmp_path / "run1.rh.mgz").unlink()
    with pytest.raises(InputError, match="hemispheres differ"):
        dblock.as_graph(tmp_path / "run*.mgz")


def test_a_volume_within_a_mask(tmp_path):
    volume, mask = (
        series().reshape(6, 8, 6, FRAMES),
        np.random.default_rng(0).random((6, 8, 6)) < 0.7,
    )
    volume[~mask, 3] = np.nan
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), file := tmp_path / "bold.nii.gz")
    graph = dblock.as_graph(file, mask=nibabel.Nifti1Image(mask.astype("u1"), np.eye(4)))
    assert graph.node_ids.to_pylist() == np.flatnonzero(mask).tolist()
    np.testing.assert_allclose(edges(graph), expected(volume[mask]), atol=1e-5)
    with pytest.raises(InputError, match="no value in frame 4"):
        dblock.as_graph(file)


def test_parcels_and_connectivity(tmp_path):
    models, values = brain_models(), series()[5::4]
    parcels = cifti2.ParcelsAxis.from_brain_models(
        [(f"p{n}", models[4 * n : 4 * n + 4]) for n in range(len(values))]
    )
    time, arcs = cifti2.SeriesAxis(0, 1, FRAMES), np.triu(np.ones((len(models),) * 2, "f4"), 280)
    nibabel.save(nibabel.Cifti2Image(values.T, (time, parcels)), tmp_path / "a.ptseries.nii")
    nibabel.save(nibabel.Cifti2Image(arcs, (models, models)), tmp_path / "a.dconn.nii")
    graph = dblock.as_graph(tmp_path / "a.ptseries.nii")
    assert graph.node_ids.to_pylist() == list(parcels.name)
    np.testing.assert_allclose(edges(graph), expected(values), atol=1e-5)
    assert np.array_equal(edges(dblock.as_graph(tmp_path / "a.dconn.nii")), arcs)

    dblock.neuro.locate(graph).write_labels(
        np.arange(len(values)), out := tmp_path / "a.dlabel.nii"
    )
    assert (
        nibabel.load(out).get_fdata()[0].tolist()
        == np.repeat(np.arange(len(values)) + 1, 4).tolist()
    )


@pytest.mark.parametrize("kind", ["mgz", "func.gii", "dtseries.nii"])
def test_a_cut_file_is_refused(tmp_path, kind):
    write(tmp_path, kind, series())
    file = next(tmp_path.glob(f"*.{kind}"))
    file.write_bytes(file.read_bytes()[:-3000])
    with pytest.raises(InputError, match="cut off"):
        dblock.as_graph(file)
