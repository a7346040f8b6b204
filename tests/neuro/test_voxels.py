import gzip
import sys

import fsspec
import nibabel
import numpy as np
import pyarrow as pa
import pytest

import dblock
from dblock.errors import DblockWarning, InputError
from dblock.neuro import locate

SHAPE = (4, 5, 6)
# The axes are exchanged and one is flipped, so that no mistake of order cancels out.
AFFINE = np.array([[0, -2, 0, -10], [3, 0, 0, -40], [0, 0, 2.5, 7], [0, 0, 0, 1]])
CODES = np.arange(1, 121, dtype=np.int16).reshape(SHAPE)
INDICES = np.array([[3, 4, 5], [0, 0, 0], [1, 2, 3], [2, 0, 4]])
REGIONS = [str(CODES[i, j, k]) for i, j, k in INDICES]
MILLIMETRES = nibabel.affines.apply_affine(AFFINE, INDICES)


def image(volume=CODES, affine=AFFINE):
    return nibabel.Nifti1Image(volume, affine)


def nodes(places=INDICES, names="xyz"):
    columns = zip(names, map(list, zip(*places, strict=True)), strict=True)
    return pa.table({"node": list("abcd"), **dict(columns)})


def regions(voxels, atlas):
    return voxels.regions(atlas)["atlas_region"].to_pylist()


def volume_in(file):
    return np.asarray(nibabel.load(file).dataobj)


@pytest.mark.parametrize(
    ("places", "units"),
    [
        (INDICES, None),
        (INDICES + 1e-6, "voxel"),
        (INDICES + 1, "voxel1"),
        (MILLIMETRES, "mm"),
        (MILLIMETRES - 0.9, "mm"),
    ],
)
def test_every_unit_finds_the_same_voxels(places, units):
    voxels = locate(nodes(places, "ras"), image(), coordinates="r, a, s", units=units)
    assert voxels.indices.tolist() == INDICES.tolist()
    assert regions(voxels, image()) == REGIONS


def test_an_affine_in_microns_is_converted():
    small = image(affine=np.diag([1000, 1000, 1000, 1]) @ AFFINE)
    small.header.set_xyzt_units("micron", "sec")
    assert locate(nodes(MILLIMETRES), small, units="mm").indices.tolist() == INDICES.tolist()


def test_points_on_borders_keep_a_voxel_each():
    borders = nodes([[0, 0, z + 0.5] for z in range(4)])
    assert locate(borders, image(affine=np.eye(4)), units="mm").indices[:, 2].tolist() == [
        1,
        2,
        3,
        4,
    ]


def test_the_default_units_are_announced(caplog):
    with caplog.at_level("INFO", "dblock"):
        locate(nodes(), image(), units="voxel")
        assert not caplog.text
        locate(nodes(), image())
    assert "taken as voxel indices from 0" in caplog.text


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (nodes(INDICES + 1), {}, r"outside the 4 × 5 × 6 .* a at \(4, 5, 6\).* units=.voxel1."),
        (nodes(INDICES - 1), {}, r"outside .* 2 of 4 nodes, such as b .*\. Correct"),
        (nodes(INDICES * 1e30), {}, "outside"),
        (nodes(INDICES), {"units": "voxel1"}, r"say units=.voxel.\."),
        (nodes(INDICES), {"units": "mm"}, r"As millimetres.* say units=.voxel.\."),
        (nodes(MILLIMETRES), {}, "not whole numbers.* say units=.mm."),
        (nodes([[0, 0, 0], [0, None, 1], [0, 0, np.nan], [np.inf, 0, 0]]), {}, "missing.* 3 of 4"),
        (nodes([["left", 0, 0]] * 4), {}, "x holds more than numbers"),
        (nodes(names="ijk"), {}, "no column x; they have i, j, k.*coordinates="),
        (nodes(), {"coordinates": "x,x,y"}, "three columns"),
        (nodes(), {"units": "cm"}, "one of voxel, voxel1, mm"),
    ],
)
def test_bad_coordinates_are_refused_with_the_cure(table, options, message):
    with pytest.raises(InputError, match=message):
        locate(table, image(), **options)


def test_an_image_without_orientation_serves_only_for_indices(tmp_path):
    nibabel.save(image(affine=None), bare := tmp_path / "bare.nii")
    voxels = locate(nodes(), bare)
    assert regions(voxels, bare) == REGIONS
    voxels.write_labels([0, 0, 1, 1], tmp_path / "labels.nii")
    assert nibabel.load(tmp_path / "labels.nii").header["sform_code"] == 0
    with pytest.raises(InputError, match="no usable sform"):
        locate(nodes(), bare, units="mm")
    with pytest.raises(InputError, match="no usable sform"):
        locate(nodes(), image()).regions(bare)


def test_an_atlas_on_another_grid_is_matched_by_location():
    voxels, turned = locate(nodes(), image()), nibabel.as_closest_canonical(image())
    assert turned.shape != SHAPE
    assert regions(voxels, turned) == REGIONS
    assert regions(voxels, image().slicer[::-1]) == REGIONS
    with pytest.raises(InputError, match=r"misses 1 of 4 nodes, such as a\. Register"):
        voxels.regions(image().slicer[:3])


def test_the_background_is_no_region():
    volume, voxels = CODES.astype(np.float32), locate(nodes(), image())
    volume[0, 0, 0], volume[1, 2, 3] = 0, np.nan
    assert regions(voxels, image(volume[..., None])) == [REGIONS[0], None, None, REGIONS[3]]
    volume[3, 4, 5] = 0
    with pytest.warns(DblockWarning, match="Most nodes lie in the background"):
        voxels.regions(image(volume))


@pytest.mark.parametrize(
    ("volume", "message"),
    [
        (np.zeros_like(CODES), "Every node lies in the background"),
        (CODES + 0.4, "nearest-neighbour"),
        (np.stack([CODES] * 3, axis=-1), "has 3 volumes"),
        (np.zeros(SHAPE, [(colour, "u1") for colour in "RGB"]), "colours"),
    ],
)
def test_what_is_no_atlas_is_refused(volume, message):
    with pytest.raises(InputError, match=message):
        locate(nodes(), image()).regions(image(volume))


@pytest.mark.parametrize("name", ["atlas.nii", "atlas.nii.gz"])
@pytest.mark.parametrize("kept", [0, 0.2, 0.8])
def test_a_cut_off_image_is_refused(tmp_path, name, kept):
    noise = np.random.default_rng(0).integers(1, 2**15, SHAPE, np.int16)
    nibabel.save(image(noise), file := tmp_path / name)
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    with pytest.raises(InputError, match="cut off, damaged or no image"):
        locate(nodes(), image()).regions(file)


def test_a_surface_is_refused(tmp_path):
    nibabel.save(nibabel.GiftiImage(), file := tmp_path / "left.gii")
    with pytest.raises(InputError, match="no grid of voxels"):
        locate(nodes(), file)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(InputError, match="neuro extra"):
        locate(nodes(), "atlas.nii")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_labels_take_the_references_geometry_and_nothing_else(tmp_path, kind):
    series = kind(np.random.default_rng(0).random((*SHAPE, 3)), AFFINE, dtype=np.uint8)
    series.set_sform(AFFINE, "mni")
    series.set_qform(np.diag([3, -2, 2.5, 1]), "scanner")
    series.header["descrip"] = b"a patient's name"
    nibabel.save(series, reference := tmp_path / "series.nii.gz")
    locate(nodes(), reference).write_labels(np.array([0, 300, -1, 2]), tmp_path / "labels.nii.gz")

    written, expected = nibabel.load(tmp_path / "labels.nii.gz"), np.zeros(SHAPE)
    expected[3, 4, 5], expected[0, 0, 0], expected[2, 0, 4] = 1, 301, 3
    assert type(written) is kind
    assert np.array_equal(written.get_fdata(), expected)
    assert np.array_equal(written.affine, AFFINE)
    assert np.allclose(written.get_qform(), series.get_qform())
    header = written.header
    assert (header["sform_code"], header["qform_code"], header["descrip"]) == (4, 1, b"")
    assert (header.get_intent()[0], header.get_data_dtype()) == ("label", np.int16)


def test_a_freesurfer_reference_and_many_clusters(tmp_path):
    nibabel.save(nibabel.MGHImage(CODES, AFFINE), reference := tmp_path / "aseg.mgz")
    locate(nodes(), reference).write_labels([32767, 0, 0, 0], file := tmp_path / "labels.nii")
    assert volume_in(file)[3, 4, 5] == 32768
    assert np.allclose(nibabel.load(file).affine, AFFINE)


def test_labels_are_joined_by_id(tmp_path):
    (labels := tmp_path / "labels.csv").write_text("node,cluster\nd,0\nelsewhere,-1\na,1\n")
    locate(nodes(), image()).write_labels(labels, file := tmp_path / "labels.nii")
    assert volume_in(file)[*INDICES.T].tolist() == [2, 0, 0, 1]


def test_images_at_urls():
    with fsspec.open("memory://neuro/atlas.nii.gz", "wb") as stream:
        stream.write(gzip.compress(image().to_bytes()))
    voxels = locate(nodes(), "memory://neuro/atlas.nii.gz")
    voxels.write_labels([0, 1, 2, 3], "memory://neuro/labels.nii")
    assert regions(voxels, "memory://neuro/labels.nii") == list("1234")
    fsspec.filesystem("memory").rm("neuro", recursive=True)


@pytest.mark.parametrize(
    ("places", "labels", "message"),
    [
        (INDICES[[0, 1, 2, 1]], [0, 0, 0, 0], r"such as b at \(0, 0, 0\) with d"),
        (INDICES, [0, 1], "no ids"),
        (INDICES, [0, 1, 2, 0.5], "Number the clusters"),
        (INDICES, [0, 1, 2, -2], "Number the clusters"),
        (
            INDICES,
            pa.table({"node": ["a", "e"], "cluster": [0, 0]}),
            "e has a cluster and no voxel",
        ),
    ],
)
def test_bad_labels_leave_the_earlier_file(tmp_path, places, labels, message):
    (file := tmp_path / "labels.nii").write_text("earlier")
    with pytest.raises(InputError, match=message):
        locate(nodes(places), image()).write_labels(labels, file)
    assert file.read_text() == "earlier"


def test_a_full_disk_leaves_the_earlier_file(tmp_path, monkeypatch):
    def write_half(url, content):
        with open(url, "wb") as stream:
            stream.write(content[:100])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("dblock.storage.files.write_bytes", write_half)
    (file := tmp_path / "labels.nii").write_text("earlier")
    with pytest.raises(OSError, match="No space"):
        dblock.neuro.locate(nodes(), image()).write_labels([0, 0, 1, 1], file)
    assert [(own, own.read_text()) for own in tmp_path.iterdir()] == [(file, "earlier")]


def test_the_seeds_of_a_bipartite_graph_make_an_image(command, tmp_path):
    pairs = [
        (row, column) for row in range(1, 5) for column in range(1, 7) if (row > 2) == (column > 3)
    ]
    lines = "".join(f"{row}  {column}  9\n" for row, column in pairs)
    (tmp_path / "fdt_matrix2.dot").write_text(f"{lines}2  4  1\n4  6  0\n")
    (tmp_path / "coords_for_fdt_matrix2").write_text(
        "".join(f"{x}  0  0  0  1\n" for x in range(4))
    )
    nibabel.save(nibabel.Nifti1Image(np.ones((4, 1, 1), np.int16), np.eye(4)), "mask.nii")
    line = (
        "cluster fdt_matrix2.dot --nodes coords_for_fdt_matrix2 -k 2 --reference mask.nii -o a.nii"
    )
    assert command(*line.split()).returncode == 0
    assert np.asarray(nibabel.load("a.nii").dataobj).ravel().tolist() in (
        [1, 1, 2, 2],
        [2, 2, 1, 1],
    )
