import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from sklearn.metrics import adjusted_rand_score

import dblock
from dblock.simulate import spatial
from tests.graphs import to_scipy


def test_the_store_has_distinct_voxels_in_grid_order_and_an_imperfect_atlas(tmp_path):
    brain = spatial(3000, 8, 10, store=tmp_path / "brain.zarr")
    nodes = dblock.open_graph(tmp_path / "brain.zarr").nodes.to_pandas()
    assert list(nodes) == ["node", "x", "y", "z", "atlas"]
    voxels = nodes[["x", "y", "z"]].to_numpy()
    np.testing.assert_array_equal(voxels, np.unique(brain.covariates, axis=0))
    assert voxels.dtype.kind == "i"
    assert voxels.min(axis=0).tolist() == [0, 0, 0]
    assert sorted(set(nodes["atlas"])) == list(range(1, 9))
    assert 0.4 < adjusted_rand_score(nodes["atlas"], brain.labels) < 0.9


def test_without_variation_the_atlas_is_the_truth():
    brain = spatial(500, 4, 10, variation=0)
    np.testing.assert_array_equal(brain.graph.nodes["atlas"], brain.labels + 1)


def test_two_scans_share_their_regions_and_two_subjects_their_atlas():
    first, second, stranger = (
        spatial(1000, 4, 10, subject=subject, random_state=scan)
        for subject, scan in [(1, 0), (1, 1), (2, 0)]
    )
    np.testing.assert_array_equal(first.labels, second.labels)
    assert (to_scipy(first.graph.adjacency) != to_scipy(second.graph.adjacency)).nnz > 10_000
    assert (first.labels != stranger.labels).mean() > 0.05
    assert first.graph.nodes == stranger.graph.nodes


def test_the_spectrum_has_no_gap_at_the_number_of_regions():
    brain = spatial(8000, 20, 30)
    adjacency = to_scipy(brain.graph.adjacency)
    scaling = sparse.diags_array(adjacency.sum(axis=1) ** -0.5)
    values = eigsh(scaling @ adjacency @ scaling, 21, which="LA", tol=1e-4, v0=np.ones(8000))[0]
    assert values[0] / values[1] > 0.95
