"""Operators of graphs that are cut into different slabs."""

import numpy as np

import dblock
from tests.graphs import planted


def test_they_combine_and_are_solved_as_dense_matrices_are(small_slabs):
    first, second = (planted(300, 3, degree, mixing=0.2)[0] for degree in (10, 60))
    a, b = map(dblock.linalg.as_operator, (first, second))
    assert a.row_cuts != b.row_cuts
    x, dense = np.arange(300.0), (first @ second + second @ first).toarray()
    np.testing.assert_allclose((a + 2 * b).H @ x, (first + 2 * second) @ x, 1e-5)
    values = dblock.linalg.eigh(a @ b + b @ a, 3)[0]
    np.testing.assert_allclose(values, np.linalg.eigvalsh(dense)[:-4:-1], 1e-3)
