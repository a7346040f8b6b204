import shutil
import subprocess
import zipfile

import nibabel
import numpy as np
import pytest

import dblock
from dblock.errors import InputError
from tests.graphs import real
from tests.tractograms import AFFINES, SHAPE, bundles, expected_graph, write

LINES = bundles()


@pytest.fixture(autouse=True)
def small_parts(monkeypatch, tmp_path):
    monkeypatch.setattr("dblock.readers.brain.streamlines.PART_POINTS", 37)
    monkeypatch.chdir(tmp_path)


def assert_is(graph, voxels, matrix):
    assert graph.node_ids.to_pylist() == voxels.tolist()
    indices = [graph.nodes[axis].to_numpy() for axis in "xyz"]
    np.testing.assert_array_equal(indices, np.unravel_index(voxels, SHAPE))
    np.testing.assert_allclose(graph.to_scipy().toarray(), matrix, rtol=1e-5)
    np.testing.assert_allclose(graph.out_degrees, matrix.sum(axis=1), rtol=1e-5)
    assert (graph.n_edges, graph.directed) == (np.count_nonzero(matrix) // 2, False)


@pytest.mark.parametrize("connect", ["pairs", "ends"])
@pytest.mark.parametrize("affine", AFFINES)
@pytest.mark.parametrize("name", ["a.tck", "a.trk", "a.trk.gz", "a.trx"])
def test_the_graph_is_that_of_a_dense_expansion(tmp_path, name, affine, connect):
    file = write(tmp_path / name, LINES, AFFINES[affine])
    graph = dblock.as_graph(file, connect=connect, reference="fa.nii.gz" if "tck" in name else None)
    assert_is(graph, *expected_graph(LINES, connect))
    np.testing.assert_allclose(graph.grid.affine, AFFINES[affine], atol=1e-5)


@pytest.mark.parametrize("connect", ["pairs", "ends"])
@pytest.mark.parametrize("between", [" ", "\r\n", ","])
def test_streamlines_have_their_weights(tmp_path, connect, between):
    weights = np.random.default_rng(0).exponential(size=len(LINES)).round(4) * (np.arange(90) > 9)
    (tmp_path / "w.txt").write_text(f"# command_history: x\n{between.join(map(str, weights))}\n")
    file = write(tmp_path / "a.trx", LINES, AFFINES["plain"])
    graph = dblock.as_graph(file, connect=connect, streamline_weights="w.txt")
    assert_is(graph, *expected_graph(LINES, connect, weights))


def test_a_store_keeps_the_streamlines_and_the_grid(tmp_path, on_cluster):
    with on_cluster():
        dblock.import_graph(write(tmp_path / "a.trk", LINES, AFFINES["flipped"]), "a.zarr")
    dblock.import_graph("a.zarr", "b.zarr")
    copy = dblock.import_graph("a.zarr", "b.zarr", overwrite=True)
    assert_is(copy, *expected_graph(LINES))
    assert copy.grid.shape == SHAPE
    assert not (tmp_path / "b.zarr/adjacency").exists()


def test_other_options_act_on_the_pairs(tmp_path):
    file, (voxels, matrix) = (
        write(tmp_path / "a.trx", LINES, AFFINES["plain"]),
        expected_graph(LINES),
    )
    assert_is(dblock.as_graph(file, min_weight=2), voxels, matrix * (matrix >= 2))
    graph, kept = dblock.as_graph(file), voxels % 3 > 0
    assert_is(graph.with_weights("log"), voxels, np.log1p(matrix))
    assert_is(graph.with_weights("binary"), voxels, 1.0 * (matrix > 0))
    assert_is(graph.subgraph(kept), voxels[kept], matrix[kept][:, kept])


@pytest.mark.parametrize("connect", ["pairs", "ends"])
def test_a_mask_gives_the_nodes(tmp_path, connect):
    file, mask = write(tmp_path / "a.trx", LINES, AFFINES["plain"]), np.indices(SHAPE)[0] < 9
    voxels, matrix = expected_graph(LINES, connect)
    whole, inside = np.zeros((mask.size, mask.size)), np.flatnonzero(mask)
    whole[np.ix_(voxels, voxels)] = matrix
    image = nibabel.Nifti1Image(mask.astype("u1"), AFFINES["plain"]).as_reoriented(
        [[0, -1], [1, 1], [2, 1]]
    )
    assert_is(dblock.as_graph(file, connect=connect, mask=image), inside, whole[inside][:, inside])


def test_a_finer_grid_covers_the_same_field_of_view(tmp_path):
    file = write(tmp_path / "a.trx", LINES, AFFINES["plain"])
    fine = dblock.as_graph(file, voxel_size=1)
    halved = np.ravel_multi_index([fine.nodes[axis].to_numpy() // 2 for axis in "xyz"], SHAPE)
    assert fine.grid.shape == (28, 24, 20)
    assert np.unique(halved).tolist() == expected_graph(LINES)[0].tolist()


@pytest.mark.parametrize("name", ["a.tck", "a.trk", "a.trk.gz", "a.trx"])
@pytest.mark.parametrize("kept", [-1, -12, -48, 1100, 30])
def test_a_cut_file_is_refused(tmp_path, name, kept):
    file = write(tmp_path / name, LINES, AFFINES["plain"])
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(InputError, match="cut off or damaged"):
        dblock.as_graph(file, reference="fa.nii.gz")


@pytest.mark.parametrize(
    ("shift", "options", "words"),
    [
        (0, {"reference": None}, "has no grid"),
        (90, {}, "another space"),
        (0, {"streamline_weights": [1, 2]}, "2 weights, and .* has 90"),
        (0, {"streamline_weights": -np.ones(90)}, "weight -1"),
        (0, {"voxel_size": 0.001}, "past the limit"),
        (0, {"voxel_size": 0}, "above 0"),
        (0, {"connect": "all"}, "pairs or ends"),
    ],
)
def test_a_mistake_is_named(tmp_path, shift, options, words):
    file = write(tmp_path / "a.tck", [line + shift for line in LINES], AFFINES["plain"])
    with pytest.raises(InputError, match=words):
        dblock.as_graph(file, **{"reference": "fa.nii.gz"} | options)


def test_streamlines_in_voxel_indices_are_told(tmp_path):
    file = write(tmp_path / "a.tck", bundles()[:60], np.eye(4))
    lines = [line.clip(0, 9) for line in nibabel.streamlines.load(file).streamlines]
    far = nibabel.Nifti1Image(
        np.ones(SHAPE, "u1"), nibabel.affines.from_matvec(np.eye(3), [-50] * 3)
    )
    with pytest.raises(InputError, match="in voxel indices"):
        dblock.as_graph(write(file, lines, np.eye(4)), reference=far)


def test_the_options_of_a_tractogram_are_refused_for_a_matrix():
    with pytest.raises(InputError, match="does not apply to a matrix"):
        dblock.as_graph(np.ones((3, 3)), voxel_size=2)


@pytest.mark.skipif(not shutil.which("tckmap"), reason="MRtrix3 is not installed")
@pytest.mark.parametrize("name", ["stroke.trk.gz", "arcuate.trx"])
def test_the_voxels_are_those_of_mrtrix(monkeypatch, name):
    monkeypatch.setattr("dblock.readers.brain.streamlines.PART_POINTS", 2**16)
    graph = dblock.as_graph(file := real("brain") / "tractograms" / name)
    if name.endswith("trx"):
        with zipfile.ZipFile(file) as archive:
            points = np.frombuffer(archive.read("positions.3.float32"), "f4").reshape(-1, 3)
            lines = np.split(points, np.frombuffer(archive.read("offsets.uint32"), "u4")[1:-1])
    else:
        lines = nibabel.streamlines.load(file).streamlines
    # MRtrix bends a curve through the points. Points along each segment keep its path straight.
    along = np.linspace(0, 1, 16, endpoint=False, dtype="f4")[:, None]
    lines = [
        np.vstack([*(line[:-1, None] + along * np.diff(line, axis=0)[:, None]), line[-1]])
        for line in lines
    ]
    nibabel.streamlines.save(
        nibabel.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)), "a.tck"
    )
    nibabel.save(
        nibabel.Nifti1Image(np.ones(graph.grid.shape, "u1"), graph.grid.affine), "grid.nii"
    )
    options = "-template", "grid.nii", "-precise", "-upsample", "1", "-quiet"
    subprocess.run(["tckmap", "a.tck", "map.nii", *options], check=True)
    theirs = np.flatnonzero(nibabel.load("map.nii").get_fdata())
    assert len(np.setxor1d(theirs, graph.node_ids)) < 0.02 * len(theirs)
