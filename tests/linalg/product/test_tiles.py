"""The path for vectors that do not fit: the same bits, from tiles and from scratch."""

import gc
import pickle

import numpy as np
import pytest
from scipy import sparse

import dblock
from dblock.linalg import as_operator, svd
from dblock.runtime.job import job
from dblock.runtime.memory import Plan, Workload
from dblock.storage.arrays import ZarrArray
from tests.graphs import planted


@pytest.fixture
def squeeze(monkeypatch):
    """From the call on, a product may gather only 4,096 rows of 16 columns."""
    monkeypatch.setattr("dblock.graph.csr.SLAB_WORK", 2**18)
    return lambda: monkeypatch.setattr(
        "dblock.runtime.job.plan", lambda *_: Plan(2, panel=2**18, spills=True)
    )


def test_a_tiled_product_has_the_same_bits(squeeze):
    rng = np.random.default_rng(0)
    hub = sparse.csr_array(rng.random((1, 10_000)))
    matrix = sparse.vstack([hub, sparse.random_array((5000, 10_000), density=0.003, rng=0)])
    x = rng.normal(size=(10_000, 7))
    whole = as_operator(matrix) @ x
    squeeze()
    with job() as running:
        running.reserve(Workload(1, 1, 1))
        assert (as_operator(matrix) @ x == whole).all()
    assert running.progress.passes == 1


def test_a_fit_from_scratch_has_the_same_labels_and_cleans_up(squeeze, tmp_path, monkeypatch):
    monkeypatch.setattr("dblock.tall.export.CHUNK_BYTES", 2**14)
    matrix, _ = planted(9000, 3, 20)
    roomy = dblock.RegularizedSpectral(3).fit(matrix)
    squeeze()
    with dblock.settings(scratch=tmp_path):
        tight = dblock.RegularizedSpectral(3).fit(matrix)
    assert isinstance(tight.embedding_, ZarrArray)
    assert (tight.labels_ == roomy.labels_).all()
    assert (np.asarray(tight.embedding_) == roomy.embedding_).all()
    pickled = pickle.dumps(tight)
    del tight
    gc.collect()
    assert not list(tmp_path.iterdir())
    assert (pickle.loads(pickled).embedding_ == roomy.embedding_).all()


def test_singular_vectors_come_from_scratch_too(squeeze):
    matrix = planted(9000, 3, 30, mixing=0.1)[0][:5000]
    roomy = svd(matrix, 3)
    squeeze()
    for tight, expected in zip(svd(matrix, 3), roomy, strict=True):
        assert (np.asarray(tight) == expected).all()
