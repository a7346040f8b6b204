import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from dblock.errors import ConvergenceWarning, InputError
from dblock.linalg import as_operator, eigh, svd
from dblock.linalg.eigen.qr import orthonormalize
from dblock.linalg.operators import LowRank
from dblock.runtime.job import job
from dblock.tall.array import Tall
from tests.graphs import cliques, path, planted, ring, spatial

pytestmark = pytest.mark.filterwarnings("error::dblock.errors.ConvergenceWarning")


def heavy_tailed(size=800):
    """Weights over five orders of magnitude, as tractography gives."""
    matrix = sparse.triu(planted(size, 4, 20)[0]).tocsr()
    matrix.data = np.random.default_rng(0).lognormal(0, 3, matrix.nnz)
    return matrix + matrix.T


def two_sided(size=400):
    half = sparse.random_array((size, size), density=0.03, rng=0)
    return sparse.bmat([[None, half], [half.T, None]])


GRAPHS = {
    "planted": lambda: planted(1000, 5, 30)[0],
    "spatial": lambda: spatial(1500, 20),
    "ring": lambda: ring(500),
    "repeated eigenvalues": lambda: cliques(100, 4),
    "separate edges": lambda: cliques(100, 2),
    "heavy tailed": heavy_tailed,
    "symmetric spectrum": two_sided,
    "negative outliers": lambda: sparse.csr_array(1 - planted(600, 30, 40, mixing=0)[0].toarray()),
    "negative definite": lambda: spatial(500, 8) - 20 * sparse.eye_array(500),
    "one dominant": lambda: sparse.csr_array(np.random.default_rng(0).random((400, 400)) + 30),
    "low rank": lambda: sparse.csr_array(np.kron(np.eye(3), np.ones((60, 60)))),
}


def passes_of(function, *arguments, **options):
    with job() as running:
        function(*arguments, **options)
    return running.progress.passes


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("which", ["algebraic", "magnitude"])
def test_top_eigenvalues_match_dense(name, which):
    matrix = GRAPHS[name]()
    matrix = (matrix + matrix.T) / 2
    exact = np.linalg.eigvalsh(matrix.toarray().astype(float))
    size = np.abs if which == "magnitude" else np.asarray
    noise = 1e-5 * abs(exact).max()
    values, vectors = eigh(matrix, 20, which=which)
    np.testing.assert_allclose(size(values), np.sort(size(exact))[:-21:-1], rtol=1e-3, atol=noise)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(20), atol=1e-4)
    residuals = np.linalg.norm(matrix @ vectors - vectors * values, axis=0)
    assert (residuals <= 1.1e-3 * abs(values) + noise).all()


@pytest.mark.parametrize("name", GRAPHS)
def test_top_singular_values_match_dense(name):
    matrix = sparse.csr_array(GRAPHS[name]())[:-50]
    exact = np.linalg.svd(matrix.toarray().astype(float), compute_uv=False)[:20]
    u, s, vt = svd(matrix, 20)
    np.testing.assert_allclose(s, exact, rtol=1e-3, atol=1e-6 * exact[0])
    np.testing.assert_allclose(u.T @ u, np.eye(20), atol=1e-4)
    np.testing.assert_allclose(matrix @ vt.T, u * s, atol=1e-4 * exact[0])


@pytest.mark.parametrize("name", ["planted", "spatial", "heavy tailed", "one dominant"])
def test_rough_products_still_reach_a_loose_tolerance(name):
    matrix = GRAPHS[name]()
    matrix = (matrix + matrix.T) / 2
    values, vectors = eigh(matrix, 10, tol=1e-2)
    residuals = np.linalg.norm(matrix @ vectors - vectors * values, axis=0)
    assert (residuals <= 1.1e-2 * values).all()
    np.testing.assert_allclose(svd(matrix, 10, tol=1e-2)[1], svd(matrix, 10)[1], rtol=5e-3)


@given(st.integers(2, 45), st.integers(0, 1000), st.floats(0, 1))
def test_any_k_of_any_small_matrix(size, seed, share):
    matrix = sparse.random_array((size, size), density=0.3, rng=seed).toarray()
    matrix += matrix.T
    k, exact = 1 + int(share * (size - 1)), np.linalg.eigvalsh(matrix)[::-1]
    np.testing.assert_allclose(eigh(matrix, k)[0], exact[:k], rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(svd(matrix, k)[1], np.sort(abs(exact))[::-1][:k], 1e-3, 1e-3)


def test_a_complex_hermitian_operator(small_slabs):
    rng = np.random.default_rng(0)
    matrix = sparse.random_array((400, 400), density=0.05, rng=0).toarray()
    factor = (rng.normal(size=(400, 2)) + 1j * rng.normal(size=(400, 2))).astype(np.complex64) / 9
    dense = 1j * (matrix - matrix.T) + factor @ factor.conj().T
    with job():
        a = as_operator(matrix)
        tall = Tall.of(factor, a.row_cuts)
        operator = 1j * (a - a.H) + LowRank(tall)
        values, vectors = eigh(operator, 4)
        u, s, vt = svd(operator, 3)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(dense)[:-5:-1], rtol=1e-4)
    np.testing.assert_allclose(dense @ vectors, vectors * values, atol=1e-2)
    np.testing.assert_allclose(s, np.linalg.svd(dense, compute_uv=False)[:3], rtol=1e-4)
    np.testing.assert_allclose(dense @ vt.conj().T, u * s, atol=1e-4)


@pytest.mark.parametrize("size", [6, 40])
def test_a_path_has_the_same_signs_for_every_seed(size):
    waves = np.sin(np.pi * np.outer(np.arange(1, size + 1), [1, 2]) / (size + 1))
    for seed in range(5):
        vectors = eigh(path(size), 2, tol=1e-5, random_state=seed)[1]
        np.testing.assert_allclose(vectors, waves / np.linalg.norm(waves, axis=0), atol=2e-3)


def test_too_many_singular_values_names_the_side():
    with pytest.raises(InputError, match="on the smaller side, 4; it is 5"):
        svd(np.ones((4, 6)), 5)


def test_a_warm_start_saves_passes():
    matrix = spatial(1500, 20)
    assert passes_of(eigh, matrix, 10, start=eigh(matrix, 10)[1]) == 1
    rough = eigh(matrix, 16, tol=1e-2)[1]
    assert passes_of(eigh, matrix, 10, start=rough) < 0.6 * passes_of(eigh, matrix, 10)


def test_stopping_short_warns_with_the_residual():
    with pytest.warns(ConvergenceWarning, match="residual is 0.[0-9]+, and 0.001"):
        assert passes_of(eigh, spatial(1500, 20), 10, max_passes=7) == 7


def test_dependent_columns_still_give_a_whole_basis():
    x = np.random.default_rng(0).normal(size=(200, 2)).astype(np.float32)
    x = np.column_stack([x, x.sum(1), 0 * x, x[:, 0] + 1e-4 * x[::-1, 0]])
    with job():
        basis = orthonormalize(Tall.of(x, (0, 70, 200))).to_numpy()
    np.testing.assert_allclose(basis.T @ basis, np.eye(6), atol=1e-4)
    np.testing.assert_allclose(basis @ (basis.T @ x), x, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"k": 7}, "from 1 to"), ({"k": 0}, "from 1 to"), ({"k": 2, "which": "SA"}, "algebraic")],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        eigh(path(6), **options)


@pytest.mark.parametrize("shape", [(300, 200), (200, 300), (8, 300)])
@pytest.mark.parametrize("smallest", [3e-3, 3e-5, 5e-6])
def test_singular_values_far_below_the_largest(shape, smallest):
    rng, rank = np.random.default_rng(0), min(shape)
    left, right = (np.linalg.qr(rng.normal(size=(size, rank)))[0] for size in shape)
    values = np.append(np.geomspace(1, smallest, 5), smallest * np.linspace(0.7, 0.1, rank - 5))
    u, found, vt = svd(left * values @ right.T, 5)
    np.testing.assert_allclose(found, values[:5], rtol=5e-3)
    np.testing.assert_allclose(abs(left.T @ u).diagonal(), 1, atol=1e-2)
    np.testing.assert_allclose(abs(vt @ right).diagonal(), 1, atol=1e-2)
