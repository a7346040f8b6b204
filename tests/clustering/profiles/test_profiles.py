import numpy as np
import pytest
from scipy import sparse

import dblock
from dblock.clustering.multilevel.level import Level
from dblock.clustering.profiles.profiles import Profiles
from dblock.clustering.profiles.rows import nearest
from dblock.runtime.job import job
from tests.graphs import typed


@pytest.mark.parametrize("kind", ["directed", "undirected", "bipartite"])
def test_profiles_are_the_unit_roots_of_the_sums_by_label(small_slabs, kind):
    a = typed(300, 6, 8)[0].toarray()
    a = {"directed": a, "undirected": a + a.T, "bipartite": a[:200]}[kind]
    labels = np.random.default_rng(0).integers(-1, 7, 500 if kind == "bipartite" else 300, "i4")
    z = labels[:, None] == np.arange(7)
    if kind == "bipartite":
        sums = np.vstack([a @ z[200:], a.T @ z[:200]])
    else:
        sums = np.hstack([a @ z, a.T @ z]) if kind == "directed" else a @ z
    expected = np.sqrt(sums / np.maximum(sums.sum(axis=1, keepdims=True), 1))
    rows = np.arange(0, len(labels), 3)
    with job():
        found = Profiles(Level.of(dblock.as_graph(a)), labels).take(rows)
    assert found.toarray() == pytest.approx(expected[rows], abs=1e-6)


def test_nearest_gives_the_largest_products_across_tiles():
    rows, centres = (sparse.random_array((n, 40), density=0.3, rng=n).tocsr() for n in (50, 700))
    centres.data -= 0.5
    products = (rows @ centres.T).toarray()
    best, found = nearest(rows, centres, 5)
    assert found == pytest.approx(-np.sort(-products)[:, :5], abs=1e-5)
    assert np.take_along_axis(products, best, 1) == pytest.approx(found, abs=1e-5)
