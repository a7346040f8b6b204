import numpy as np
import pytest
from sklearn.linear_model import orthogonal_mp_gram

import dblock
from dblock.methods.pabm.equal_columns import find_equal_columns
from dblock.methods.pabm.omp import regress_on_each_other, regress_on_sample
from dblock.runtime.job import job
from dblock.tall.array import Tall
from tests.methods.pabm.popularity import popular, with_weights


def dense(found, n_atoms):
    atoms, coefficients = np.hsplit(found, 2)
    weights = np.zeros((len(found), n_atoms))
    np.add.at(weights, (np.arange(len(found))[:, None], atoms.astype(int)), coefficients)
    return weights


@job()
def on_each_other(matrix, k):
    graph, norms = dblock.as_graph(matrix), np.linalg.norm(matrix, axis=0)
    scales = np.divide(1, norms, out=np.zeros(len(norms), np.float32), where=norms > 0)
    found = regress_on_each_other(graph.adjacency, graph.row_cuts, scales, k)
    return dense(found.to_numpy(), len(matrix))


def by_scikit_learn(atoms, target, own, k):
    others = np.arange(atoms.shape[1]) != own
    weights = np.zeros(len(others))
    gram, products = atoms[:, others].T @ atoms[:, others], target @ atoms[:, others]
    weights[others] = orthogonal_mp_gram(gram, products, n_nonzero_coefs=k)
    return weights


@pytest.mark.parametrize("k", [1, 4, 9])
def test_weighted_columns_get_scikit_learns_coefficients(k, small_slabs):
    matrix = with_weights(popular(300, 3, 0.9)[0])
    unit = matrix / np.linalg.norm(matrix, axis=0)
    expected = [by_scikit_learn(unit, unit[:, j], j, k) for j in range(0, 300, 3)]
    np.testing.assert_allclose(on_each_other(matrix, k)[::3], expected, atol=1e-5)


def test_binary_columns_get_them_too_but_for_ties():
    matrix = popular(300, 3, 0.9)[0]
    unit = matrix / np.linalg.norm(matrix, axis=0)
    expected = [by_scikit_learn(unit, unit[:, j], j, 3) for j in range(300)]
    found = on_each_other(matrix, 3)
    assert np.isclose(found, expected, atol=1e-5).all(axis=1).mean() > 0.97
    assert not found.diagonal().any()


def test_a_ridge_is_omp_on_atoms_with_a_coordinate_of_their_own():
    rows = np.random.default_rng(0).normal(size=(200, 9)).astype(np.float32)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    sample = np.arange(0, 200, 2)
    with job():
        found = regress_on_sample(Tall.of(rows, (0, 70, 200)), sample, 3, 10.0).to_numpy()
    atoms = np.vstack([rows[sample].T, np.sqrt(10) * np.eye(100)]) / np.sqrt(11)
    expected = [
        by_scikit_learn(atoms, np.pad(row, (0, 100)), i / 2, 3) / np.sqrt(11)
        for i, row in enumerate(rows)
    ]
    np.testing.assert_allclose(dense(found, 100), expected, atol=1e-6)


def test_pursuit_stops_at_an_exact_fit_and_skips_empty_columns():
    matrix = with_weights(popular(40, 2, 0.9)[0])[np.ix_(*[[*range(40), 0, 0]] * 2)]
    matrix[41] = matrix[:, 41] = 0
    found = on_each_other(matrix, 5)
    np.testing.assert_allclose(found[40], np.eye(42)[0], atol=1e-6)
    assert np.count_nonzero(found[40]) == 1
    assert not found[41].any()
    assert not found[:, 41].any()


def test_slabs_lanes_rounds_and_workers_change_no_bit(monkeypatch, on_cluster):
    matrix = popular(600, 3, 0.9)[0]
    expected = on_each_other(matrix, 3)
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**15)
    monkeypatch.setattr("dblock.methods.pabm.omp.BATCH_BYTES", 2**19)
    monkeypatch.setattr("dblock.methods.pabm.omp.ROUND", 1)
    np.testing.assert_array_equal(on_each_other(matrix, 3), expected)
    with on_cluster():
        np.testing.assert_array_equal(on_each_other(matrix, 3), expected)


@pytest.mark.parametrize("weighted", [False, True])
def test_equal_columns_are_found(weighted, small_slabs):
    matrix, order = popular(200, 2, 0.9)[0], [*range(200), 7, 7, 150, 0]
    factors = np.r_[np.ones(200), 3 if weighted else 1, 1, 1, 0]
    matrix = (with_weights(matrix) if weighted else matrix)[np.ix_(order, order)]
    matrix *= np.outer(factors, factors)
    with job():
        columns = find_equal_columns(dblock.as_graph(matrix))
    assert columns.originals.tolist() == [*range(200), 7, 7, 150, 203]
    assert np.flatnonzero(~columns.distinct).tolist() == [200, 201, 202, 203]
    np.testing.assert_allclose(columns.norms, np.linalg.norm(matrix, axis=0), rtol=1e-6)
