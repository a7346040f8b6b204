import numpy as np
import pytest

from dblock.errors import ConvergenceWarning
from dblock.linalg import as_operator
from dblock.linalg.stopping import Stopping
from dblock.methods.hermitian.sdp import burer_monteiro
from dblock.runtime.job import job


def solve(matrix, factor, **options):
    """The factor Z, the top eigenvector of ZZᴴ and the objective, for factor·A + its adjoint."""
    with job():
        half = complex(factor) * as_operator(matrix)
        options = {"max_passes": 2000, "tol": 1e-4} | options
        found = burer_monteiro(half + half.H, np.random.default_rng(0), Stopping(**options))
        return found.factor.to_numpy(), found.vector.to_numpy()[:, 0], found.objective


def arcs(size=40):
    return (np.random.default_rng(0).random((size, size)) < 0.2) * (1 - np.eye(size))


# A negative factor has one eigenvalue far below the rest, on which an unshifted step swings.
@pytest.mark.parametrize("factor", [1, 1j, 1 + 2j, -1, -3 + 1j])
def test_the_dual_certifies_the_optimum(factor):
    matrix = factor * arcs() + np.conj(factor) * arcs().T
    z, vector, objective = solve(arcs(), factor)
    np.testing.assert_allclose(np.linalg.norm(z, axis=1), 1, atol=1e-5)
    multipliers = np.einsum("ij,ij->i", z.conj(), matrix @ z).real
    assert objective == pytest.approx(multipliers.sum(), rel=1e-5)
    # By weak duality, no X does better than this by more than n times the most negative eigenvalue.
    assert -40 * np.linalg.eigvalsh(np.diag(multipliers) - matrix)[0] < 5e-3 * objective
    assert abs(np.vdot(np.linalg.eigh(z @ z.conj().T)[1][:, -1], vector)) == pytest.approx(1, 1e-4)


def test_an_empty_row_gets_a_zero_row():
    matrix = arcs()
    matrix[0] = matrix[:, 0] = 0
    z, vector, _ = solve(matrix, 1j)
    assert not z[0].any()
    assert np.isfinite(vector).all()


def test_it_warns_when_it_stops_short():
    with pytest.warns(ConvergenceWarning, match="after 3 products"):
        solve(arcs(), 1j, max_passes=3)
