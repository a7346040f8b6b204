import numpy as np
import pytest
from scipy import sparse

import dblock
from dblock.errors import InputError
from dblock.linalg import as_operator
from dblock.linalg.laplacians import directed_laplacian, regularized_laplacian
from dblock.linalg.operators import Diagonal, LowRank, Precision
from dblock.runtime.job import job
from dblock.tall.array import Tall

SIZE = 300
RNG = np.random.default_rng(0)
A = sparse.random_array((SIZE, SIZE), density=0.05, rng=0).toarray()
WIDE = sparse.random_array((SIZE, 500), density=0.05, rng=1).toarray()
D = RNG.normal(size=SIZE) + 1j * RNG.normal(size=SIZE)
U = (RNG.normal(size=(SIZE, 3)) + 1j * RNG.normal(size=(SIZE, 3))).astype(np.complex64)


def normalized(matrix, tau):
    return matrix / np.sqrt(np.outer(matrix.sum(1) + tau, matrix.sum(0) + tau))


def low_rank(a):
    return LowRank(Tall.of(U, a.row_cuts), -2.5)


OPERATORS = {
    "weighted": (lambda a: a, A),
    "unweighted": (lambda a: as_operator(A > 0), 1.0 * (A > 0)),
    "bipartite": (lambda a: as_operator(WIDE), WIDE),
    "adjoint": (lambda a: a.H, A.T),
    "multiple": (lambda a: np.float64(2.5) * a, 2.5 * A),
    "sum": (lambda a: a + 1j * a.H, A + 1j * A.T),
    "difference": (lambda a: -a - a.H, -A - A.T),
    "product": (lambda a: a @ a.H @ a, A @ A.T @ A),
    "diagonal": (lambda a: Diagonal(D, a.row_cuts), np.diag(D)),
    "scaled": (lambda a: a.scaled(D, D.real), D[:, None] * A * D.real),
    "low rank": (low_rank, -2.5 * U @ U.conj().T),
    "low rank of a product": (lambda a: low_rank(a) @ a, -2.5 * U @ U.conj().T @ A),
    "laplacian": (lambda a: regularized_laplacian(dblock.as_graph(A), 2), normalized(A + A.T, 2)),
    "directed laplacian": (lambda a: directed_laplacian(dblock.as_graph(A), 2), normalized(A, 2)),
}


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_every_operator_passes_the_dot_test_and_matches_dense(small_slabs, name, imaginary):
    build, dense = OPERATORS[name]
    rng = np.random.default_rng(1)
    y, x = (rng.normal(size=(n, 5)) + imaginary * rng.normal(size=(n, 5)) for n in dense.shape)
    with job():
        operator = build(as_operator(A))
        forward, backward = operator @ x, operator.H @ y
    assert len(operator.row_cuts) > 2
    assert np.vdot(forward, y) == pytest.approx(np.vdot(x, backward), rel=1e-4)
    np.testing.assert_allclose(forward, dense @ x, atol=1e-5 * abs(dense @ x).max())


@pytest.mark.parametrize("width", [1, 15, 16, 17, 48, 80, 112, 272])
@pytest.mark.parametrize("density", [0.001, 0.3])
def test_the_kernel_takes_any_width_and_any_row_length(width, density):
    matrix = sparse.random_array((40, 9000), density=density, rng=2, dtype=np.float32)
    x = np.random.default_rng(0).random((9000, width), np.float32)
    np.testing.assert_allclose(as_operator(matrix) @ x, matrix @ x.astype(float), rtol=1e-5)


def test_the_sum_of_a_hub_keeps_its_digits():
    star = sparse.csr_array(np.ones((1, 2_000_000), np.float32))
    assert (as_operator(star) @ np.full(2_000_000, 0.1))[0] == pytest.approx(200_000, rel=1e-4)


def test_only_products_that_read_edges_count_as_passes():
    with job() as running:
        a = as_operator(A)
        (low_rank(a) + a.scaled(D, D)) @ a.H @ np.ones(SIZE)
    assert running.progress.passes == 2


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="cannot be combined"):
        as_operator(A) + as_operator(WIDE)
    with pytest.raises(InputError, match="cannot multiply"):
        as_operator(WIDE) @ np.ones(SIZE)


@job()
def in_bfloat16(matrix, x):
    a = as_operator(matrix)
    return a.apply(Tall.of(np.float32(x), a.column_cuts), Precision.BFLOAT16).to_numpy()


def test_a_bfloat16_product_keeps_two_digits_of_any_size_and_all_of_an_indicator():
    x = np.random.default_rng(0).normal(size=(SIZE, 3)) * [1e-30, 1, 1e30]
    indicators = np.eye(3)[np.arange(SIZE) % 3]
    rough, counts = in_bfloat16(A, x), in_bfloat16(A > 0, indicators)
    errors = np.linalg.norm(rough - A @ x, axis=0) / np.linalg.norm(A @ x, axis=0)
    assert ((errors > 1e-4) & (errors < 2.5e-3)).all()
    assert (counts == (A > 0) @ indicators).all()
