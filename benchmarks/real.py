"""The real graphs, from the folder that DBLOCK_DATA names."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

DATA = Path(os.environ.get("DBLOCK_DATA", Path(__file__).parents[2] / "shared" / "data"))

Labelled = tuple[sparse.csr_matrix, np.ndarray]


def arcs(folder: Path) -> tuple[sparse.csr_matrix, pd.DataFrame]:
    """The edges as they are listed, and the node table, with a row for every node."""
    nodes = pd.read_csv(next(folder.glob("nodes.csv*")), dtype={"node": str}, index_col="node")
    ids = {"source": str, "target": str}
    if (folder / "edges.parquet").exists():
        edges = pd.read_parquet(folder / "edges.parquet").astype(ids)
    else:
        edges = pd.read_csv(next(folder.glob("edges.csv*")), dtype=ids)
    named = pd.Index(pd.concat([edges["source"], edges["target"]]).unique())
    nodes = nodes.reindex(nodes.index.append(named.difference(nodes.index)))
    ends = [nodes.index.get_indexer(edges[end]) for end in ("source", "target")]
    weights = edges.get("weight", np.ones(len(edges)))
    return sparse.csr_matrix((weights, ends), shape=(len(nodes), len(nodes))), nodes


def undirected(folder: Path) -> Labelled:
    """The largest component of A + Aᵀ, and its labels, with -1 for an unknown one."""
    matrix, nodes = arcs(folder)
    return largest_component(matrix + matrix.T, pd.factorize(nodes["label"])[0])


def directed(folder: Path, *, only_labelled: bool = False) -> Labelled:
    """The largest component, with its edges as they are listed."""
    matrix, nodes = arcs(folder)
    labels = pd.factorize(nodes["label"])[0]
    keep = (labels >= 0) | (not only_labelled)
    return largest_component(matrix[keep][:, keep], labels[keep])


def largest_component(matrix: sparse.spmatrix, labels: np.ndarray) -> Labelled:
    components = connected_components(matrix)[1]
    keep = components == np.bincount(components).argmax()
    return sparse.csr_matrix(sparse.coo_matrix(matrix), dtype=float)[keep][:, keep], labels[keep]


def modularity(matrix: sparse.spmatrix, labels: np.ndarray) -> float:
    z = sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
    blocks = z.T @ sparse.csr_array(matrix) @ z / matrix.sum()
    return float(blocks.trace() - (blocks.sum(axis=1) ** 2).sum())
