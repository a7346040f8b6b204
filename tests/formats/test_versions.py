"""What a release stored opens in every later one.

Each archive was written by the release that brought its format version, and is never written again.
A new version adds an archive, and tests like these.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import dblock
from dblock.cli.methods import ESTIMATORS
from tests.graphs import cliques, ring, to_scipy
from tests.tractograms import AFFINES, bundles, expected_graph

VERSION_1_METHODS = "auto", "disim", "spherical", "casc", "hermitian", "pabm"
EDGES = [[0, 2, 1, 0], [0, 0, 3, 0], [0.5, 0, 0, 0], [0, 0, 0, 0]]


@pytest.fixture
def version_1(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("version-1.zip"), tmp_path)
    return tmp_path


def test_a_graph_of_version_1(version_1):
    graph = dblock.open_graph(version_1 / "graph.zarr")
    assert graph.nodes.to_pydict() == {"node": ["007", "a", "b", "ü"], "size": [1.5, None, 3, 4]}
    assert to_scipy(graph.adjacency).toarray().tolist() == EDGES
    assert to_scipy(graph.transpose).toarray().T.tolist() == EDGES
    assert (graph.directed, graph.n_edges, graph.total_weight) == (True, 4, 6.5)


def test_a_result_of_version_1(version_1):
    result = dblock.open_result(version_1 / "result.zarr")
    assert (result.method, result.seed, result.parameters["tau"]) == ("regularized", 3, 0)
    assert result.labels.tolist() == [0, 0, 0, 1, 1, 1]
    assert result.spectrum[:2] == pytest.approx([1, 1])
    assert np.linalg.norm(result.embedding, axis=1) == pytest.approx(3**-0.5)
    assert result.details["block_weights"].tolist() == [[6, 0], [0, 6]]
    dblock.report.write_report(result, version_1 / "report.html")
    assert "<img" in (version_1 / "report.html").read_text("utf-8")


@pytest.mark.parametrize("method", VERSION_1_METHODS)
def test_each_methods_checkpoint_of_version_1(tmp_path, method):
    """Each is that of the fit below, stopped after four fifths of its passes."""
    shutil.unpack_archive(Path(__file__).with_name("version-1-methods.zip"), tmp_path)
    kind, truth = getattr(dblock, ESTIMATORS[method]), np.arange(48) % 2
    inputs = (
        {"covariates": truth[:, None] + np.arange(48)[:, None] % 3 / 4} if method == "casc" else {}
    )
    resumed = kind(2, checkpoint=tmp_path / method).fit(tmp_path / "graph.zarr", **inputs)
    fresh = kind(2).fit(tmp_path / "graph.zarr", **inputs)
    changed = "starts again beside it" in resumed.result_.notes[0]
    assert changed == (kind.revision > 1) == (resumed.n_passes_ == fresh.n_passes_)
    assert resumed.labels_.tolist() == fresh.labels_.tolist()


@pytest.mark.parametrize("method", ["regularized", "hierarchical", "types"])
def test_a_checkpoint_of_version_2(tmp_path, method):
    """Each is that of the fit below, stopped after at most three saved steps."""
    shutil.unpack_archive(Path(__file__).with_name("checkpoint-2.zip"), tmp_path)
    kind = getattr(dblock, ESTIMATORS[method])
    resumed = kind(2, checkpoint=tmp_path / method).fit(tmp_path / "graph.zarr")
    is_spared = resumed.n_passes_ < kind(2).fit(tmp_path / "graph.zarr").n_passes_
    assert is_spared == (method == "types")
    assert ("Resuming" if is_spared else "starts again beside it") in resumed.result_.notes[0]
    assert resumed.labels_.tolist() == [0, 1] * 24


def test_a_checkpoint_of_an_earlier_algorithm_is_left_as_it_is(version_1, monkeypatch):
    folder = version_1 / "checkpoint"
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    monkeypatch.setattr(dblock.RegularizedSpectral, "revision", 99)
    first, again = (dblock.RegularizedSpectral(3, checkpoint=folder).fit(ring(60)) for _ in "12")
    assert "starts again beside it" in first.result_.notes[0]
    assert (
        first.n_passes_ == dblock.RegularizedSpectral(3).fit(ring(60)).n_passes_ > again.n_passes_
    )
    assert {file: file.read_bytes() for file in before} == before


def test_a_changed_loop_starts_again_every_job_that_saved_it_and_no_other(tmp_path, monkeypatch):
    def notes(kind):
        return kind(3, checkpoint=tmp_path / kind.method).fit(cliques(3, 9)).result_.notes

    kinds = dblock.HierarchicalSpectral, dblock.DiSim
    for kind in kinds:
        notes(kind)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    monkeypatch.setattr("dblock.clustering.multilevel.moves.Sweeps.revision", 99)
    moves, no_moves = map(notes, kinds)
    assert "starts again beside it" in moves[0]
    assert "Resuming" in no_moves[0]
    assert "Resuming" in notes(kinds[0])[1]
    assert {file: file.read_bytes() for file in before} == before


def test_a_graph_of_version_2(tmp_path):
    """It is that of 12 weighted streamlines on an oblique grid."""
    shutil.unpack_archive(Path(__file__).with_name("graph-2.zip"), tmp_path)
    graph = dblock.open_graph(tmp_path / "graph.zarr")
    voxels, matrix = expected_graph(bundles(12), weights=np.arange(1, 13))
    assert graph.node_ids.to_pylist() == voxels.tolist()
    assert graph.to_scipy().toarray().tolist() == matrix.tolist()
    assert graph.out_degrees.tolist() == matrix.sum(axis=1).tolist()
    assert graph.grid.affine == pytest.approx(AFFINES["oblique"], abs=1e-5)
