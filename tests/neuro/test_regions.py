import nibabel
import numpy as np
import pandas as pd
import pytest

import dblock
from dblock.errors import DblockWarning, InputError

CODES = np.array([3, 8, 21, 40, 41, 1005, 1006])
CLUSTERS = np.array([0, 1, 0, 1, 0, 1, 0])
VOLUME = np.random.default_rng(0).choice([0, *CODES], (5, 4, 3)).astype(np.int16)
AFFINE = np.diag([-2.0, 2, 2, 1])
ATLAS = nibabel.Nifti1Image(VOLUME, AFFINE)
PAINTED = np.append(0, CLUSTERS + 1)[np.searchsorted([0, *CODES], VOLUME)]
MATRIX = (CLUSTERS[:, None] == CLUSTERS) * (1 - np.eye(7))


@pytest.mark.parametrize(
    ("ids", "options"),
    [
        (CODES, "--atlas atlas.nii.gz --method regularized"),
        (CODES, "--atlas atlas.nii.gz --nodes nodes.csv"),
        (np.arange(7), "--reference atlas.nii.gz"),
        (np.arange(1, 8), "--atlas atlas.nii.gz"),
        (np.array(list("gfedcba")), "--atlas atlas.nii.gz --nodes nodes.csv --regions code"),
    ],
    ids=["codes", "with centroids", "from 0", "from 1", "a column"],
)
def test_each_whole_region_is_painted(command, ids, options):
    nibabel.save(ATLAS, "atlas.nii.gz")
    pd.DataFrame(ids[np.argwhere(MATRIX)], columns=["source", "target"]).to_csv(
        "e.csv", index=False
    )
    nodes = pd.DataFrame({"node": ids, "code": CODES, "x": 0.5, "y": -7.1, "z": np.arange(7)})
    nodes.to_csv("nodes.csv", index=False)
    done = command("cluster", "e.csv", "-k", 2, "-o", "labels.nii.gz", *options.split())
    assert done.returncode == 0, done.stderr
    image = nibabel.load("labels.nii.gz")
    assert np.array_equal(image.dataobj, PAINTED)
    assert np.array_equal(image.affine, AFFINE)


def test_a_region_without_a_node_is_background(tmp_path):
    with pytest.warns(DblockWarning, match="has no region for"):
        regions = dblock.neuro.locate_regions(pd.DataFrame({"node": [8, 3, 99]}), ATLAS)
    regions.write_labels([1, -1, 0], tmp_path / "labels.nii")
    assert np.array_equal(nibabel.load(tmp_path / "labels.nii").dataobj, 2 * (VOLUME == 8))


@pytest.mark.parametrize(
    ("nodes", "column", "cause"),
    [
        ({"node": [0, 1, 2]}, None, "do not match"),
        ({"node": ["a", "b"]}, None, "not whole numbers"),
        ({"node": ["a", "b"]}, "code", "no column code"),
        ({"node": ["a", "b"], "code": [8, 8]}, "code", "A region holds one label"),
    ],
)
def test_nodes_that_are_not_the_regions_are_refused(nodes, column, cause):
    with pytest.raises(InputError, match=cause):
        dblock.neuro.locate_regions(pd.DataFrame(nodes), ATLAS, column=column)
