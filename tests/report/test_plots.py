from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import dblock
from dblock import report
from dblock.errors import InputError
from dblock.storage.arrays import ZarrArray
from tests.graphs import cliques, planted, ring

SHARED = [getattr(report, f"plot_{n}") for n in ("spectrum", "embedding", "adjacency", "sizes")]


def drawn(plot, result, **options):
    ax = Figure().add_subplot()
    assert plot(result, ax, **options) is ax
    return ax


def cells(ax):
    return np.asarray(ax.collections[0].get_array())


@pytest.fixture(scope="module")
def matrix():
    """Four planted blocks, and three nodes without edges."""
    return sparse.block_diag([planted(160, 4, 20, mixing=0.2)[0], np.zeros((3, 3))], format="csr")


@pytest.fixture(scope="module")
def model(matrix):
    return dblock.RegularizedSpectral(4).fit(matrix)


@pytest.fixture(scope="module")
def directed():
    """Each cluster writes to the next, so the two sides' numbers do not match."""
    blocks = np.repeat(range(3), [60, 50, 40])
    chances = np.where((blocks[:, None] + 1) % 3 == blocks, 0.5, 0.05)
    matrix = (np.random.default_rng(0).random(chances.shape) < chances).astype(float)
    return matrix, dblock.DiSim(3).fit(matrix)


def test_a_small_adjacency_is_the_reordered_matrix_itself(matrix, model):
    order = np.lexsort((-matrix.sum(axis=1), model.labels_ % 5))
    ax = drawn(report.plot_adjacency, model)
    assert (cells(ax) == matrix.toarray()[order][:, order]).all()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "1", "2", "3", "−1"]


def test_columns_stand_under_their_own_numbers_beside_the_rows_they_favour(directed):
    matrix, model = directed
    ax = drawn(report.plot_adjacency, model)
    shown = np.array([int(label.get_text()) for label in ax.get_xticklabels()])
    rows = np.lexsort((-matrix.sum(axis=1), model.row_labels_))
    columns = np.lexsort((-matrix.sum(axis=0), shown.argsort()[model.column_labels_]))
    assert shown.tolist() == model.block_matrix_.argmax(axis=1).tolist() != [0, 1, 2]
    assert (cells(ax) == matrix[rows][:, columns]).all()
    assert (cells(drawn(report.plot_blocks, model)) == model.block_matrix_[:, shown]).all()


def test_blocks_sizes_and_spectrum_show_the_fits_figures(matrix, model):
    members = [model.labels_ == cluster for cluster in range(4)]
    means = [[matrix.toarray()[a][:, b].mean() for b in members] for a in members]
    np.testing.assert_allclose(cells(drawn(report.plot_blocks, model)), means, rtol=1e-6)
    bars = drawn(report.plot_sizes, model).patches
    assert [bar.get_height() for bar in bars] == [own.sum() for own in members]
    used, _, line = drawn(report.plot_spectrum, model).lines
    np.testing.assert_allclose(used.get_ydata(), model.eigenvalues_)
    assert line.get_xdata()[0] == 4.5


@pytest.mark.parametrize("clusters", [None, [1, 3], [0, 1, 2]])
def test_the_embeddings_plane_parts_the_clusters(model, clusters):
    dots = drawn(report.plot_embedding, model, clusters=clusters).collections[1]
    points, colours = np.asarray(dots.get_offsets()), dots.get_facecolors()
    distances = np.linalg.norm(points[:, None] - points, axis=2) + 9 * np.eye(len(points))
    assert len(points) == np.isin(model.labels_, clusters or range(4)).sum()
    assert (colours[distances.argmin(axis=1)] == colours).all()


def test_a_stored_embedding_draws_as_one_in_memory(tmp_path, model):
    stored = ZarrArray.save(str(tmp_path / "x"), model.embedding_, 50)
    results = model.result_, replace(model.result_, embedding=stored)
    one, other = (drawn(report.plot_embedding, r).collections[1].get_offsets() for r in results)
    assert (one == other).all()


def test_movers_are_named_from_the_farthest_down(directed):
    ax = drawn(report.plot_movers, directed[1], count=4)
    names = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert names == np.argsort(-directed[1].movement_)[:4].tolist()


def test_flows_are_arrows_or_else_net_weights():
    two = dblock.HermitianMLE().fit(np.kron([[1, 1], [0, 1]], np.ones((3, 3))))
    assert [text.get_text() for text in drawn(report.plot_flows, two).texts] == ["0", "1", "9"]
    matrix = cliques(9, 4).toarray()
    matrix[0, 4] = 0.25
    many = dblock.RegularizedSpectral(9).fit(matrix)
    z = np.eye(9)[many.labels_]
    assert (cells(drawn(report.plot_flows, many)) == z.T @ (matrix - matrix.T) @ z).all()


@pytest.mark.parametrize(("size", "k"), [(2, 1), (5, 1), (2, 2), (14, 14)])
def test_one_cluster_and_one_a_node_both_draw(size, k):
    fitted = dblock.RegularizedSpectral(k).fit(ring(size))
    for plot in [*SHARED, report.plot_blocks]:
        assert drawn(plot, fitted).has_data()


def test_without_axes_a_plot_makes_its_own(model):
    from matplotlib import pyplot

    ax = report.plot_sizes(model)
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("plot", "options", "cure"),
    [
        (report.plot_movers, {}, "DiSim"),
        (report.plot_tuning, {}, "CovariateAssisted"),
        (report.plot_bic, {}, "SphericalMixture"),
        (report.plot_popularities, {}, "SparseSubspace"),
        (report.plot_criterion, {}, "SparseSubspace"),
        (report.plot_embedding, {"clusters": [4]}, "from 0 to 3"),
        (report.plot_embedding, {"side": "left"}, "'row'"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_cure(model, plot, options, cure):
    with pytest.raises(InputError, match=cure):
        plot(model, **options)


def test_a_model_must_be_fitted_first():
    with pytest.raises(InputError, match="has been fitted"):
        report.plot_sizes(dblock.DiSim())
