"""Graphs for tests, made without dblock, and the real ones where they are present."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial import KDTree

DATA = Path(os.environ.get("DBLOCK_DATA", Path(__file__).parents[2] / "shared" / "data"))


def real(name):
    """The path of a real data set or file. The test is skipped where it is absent."""
    if not (DATA / name).exists():
        pytest.skip(f"the real data set {name} is absent; DBLOCK_DATA names their folder")
    return DATA / name


def real_edges(name):
    return next(real(name).glob("edges.csv*"))


def real_labels(name, graph, column="label"):
    """A real data set's published labels, in the order of the graph's nodes."""
    table = pd.read_csv(real(name) / "nodes.csv", dtype={"node": str}).set_index("node")
    return table[column].loc[graph.node_ids.cast("string").to_pylist()].to_numpy()


def undirected(rows, columns, size):
    matrix = sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    return ((matrix + matrix.T) > 0).astype(np.float32).tocsr()


def planted(size, blocks, degree, seed=0, mixing=0.5):
    """Equal blocks and their labels. A share ``mixing`` of the edges ignores the blocks."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(size, size=size * degree // 2)
    within = rng.integers(size // blocks, size=len(rows)) * blocks + rows % blocks
    columns = np.where(rng.random(len(rows)) < mixing, rng.integers(size, size=len(rows)), within)
    return undirected(rows, columns, size), np.arange(size) % blocks


def spatial(size, neighbours, seed=0):
    """Nearest neighbours in a cube: a spectrum with no gap."""
    points = np.random.default_rng(seed).random((size, 3))
    near = KDTree(points).query(points, neighbours + 1)[1][:, 1:]
    return undirected(np.repeat(np.arange(size), neighbours), near.ravel(), size)


def cliques(count, size):
    return sparse.block_diag([np.ones((size, size)) - np.eye(size)] * count, format="csr")


def path(size):
    return undirected(np.arange(size - 1), np.arange(1, size), size)


def ring(size):
    return undirected(np.arange(size), (np.arange(size) + 1) % size, size)


def to_scipy(csr):
    """One of a graph's matrices, whole."""
    slab = csr.slab(0, csr.shape[0])
    weights = np.ones(len(slab.indices)) if slab.weights is None else slab.weights
    return sparse.csr_array((weights, slab.indices, slab.indptr), shape=csr.shape)


def typed(size, types, degree, seed=0, noise=0.1):
    """Weighted arcs and their nodes' types. Type t sends to t + 1 and t + 3, and not to itself."""
    rng = np.random.default_rng(seed)
    rows, anywhere = rng.integers(size, size=(2, size * degree))
    aimed = anywhere - anywhere % types + (rows + rng.choice([1, 3], len(rows))) % types
    columns = np.where(rng.random(len(rows)) < noise, anywhere, aimed)
    weights = rng.integers(1, 4, len(rows)) * (1 + rows % types % 3)
    return sparse.csr_array((weights, (rows, columns)), (size, size)), np.arange(size) % types
