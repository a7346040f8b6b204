"""Parcels whose borders follow the time series: Ward's clustering, held to the mesh or the grid.

A graph of top correlations joins places that are far apart, and says little of a border. So the
parcels come from the series themselves, as in Thirion et al. (2014).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from dblock.clustering.multilevel.tree import Tree, cut_leaves
from dblock.clustering.profiles.rows import indicators
from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph
from dblock.graph.ids import find
from dblock.methods.auto import AutoSpectral
from dblock.methods.base import Estimator
from dblock.methods.fit import Fit
from dblock.neuro.voxels import locate
from dblock.results.levels import Levels, level_numbers
from dblock.runtime.job import current_job, note
from dblock.runtime.memory import Workload

BYTES_PER_NODE = 2000  # its neighbours, and the merges that are on offer
LEAST_LEAVES, LEAVES_PER_PARCEL = 1000, 4
ISLAND = 0.1  # of a mean parcel: a separate piece of brain that is smaller gets none
DIMENSIONS = 16


@dataclass(eq=False, repr=False, kw_only=True)
class WardParcels(Estimator):
    """Parcels in one piece each, for a graph that was read from brain time series.

    Parameters
    ----------
    n_clusters : int, optional
        The number of parcels. By default, that of the default method's networks.
    levels : list of int, optional
        Further cuts of the tree. Their parcels are in one piece too, while any two touch.
    tol, max_passes, stability, checkpoint, random_state
        The first two bear only on the choice of K. ``stability`` must be 0.

    Attributes
    ----------
    labels_ : array of shape (n,)
    confidence_ : array of shape (n,)
        The correlation of a node's series with its parcel's mean, from 0.
    embedding_ : array with a row a node
        Its series, along the 16 leading directions of the parcels' means.
    result_, n_clusters_, n_passes_, converged_, spectrum_
    """

    method = "ward"
    handles_components = True

    levels: Levels = None

    def _fit(self, graph: Graph, rng: np.random.Generator) -> Fit:
        from dblock.neuro.ward_kernel import ward_merges

        if graph.series is None or self.stability:
            raise InputError(
                "Ward's parcels need a graph that was read from time series, and have no "
                "--stability. Use another method, and then dblock.neuro.parcellate."
            )
        touching, n = locate(graph).touching().graph.adjacency, graph.n_nodes
        k = self.n_clusters or AutoSpectral(tol=self.tol)._fit_components(graph, rng).n_clusters
        stored, job = graph.series.values, current_job()
        job.reserve(Workload(n, (4 * stored.shape[1] + BYTES_PER_NODE) * len(stored), kernels=True))
        job.progress.phase("Making parcels")
        nodes = find(to_arrow(graph.series.ids[:]), graph.node_ids)
        links = touching.slab(0, n).to_scipy(n)
        rows = _in_large_pieces(links, nodes, k)
        nodes, links = nodes[rows], links[nodes[rows]][:, nodes[rows]]
        places = links.indptr.astype(np.int64), links.indices.astype(np.int32)
        merges = ward_merges(_series(stored, rows), *places)
        leaves = max(LEAST_LEAVES, LEAVES_PER_PARCEL * k, *level_numbers(self.levels))
        tree = _tree(merges, links, min(leaves, len(rows)))
        (finest := np.full(n, -1, np.int32))[nodes] = tree.finest
        labels = (tree := Tree(finest, tree.linkage)).cut(min(k, len(rows)))

        series, confidence = _series(stored, rows), np.zeros(n, np.float32)
        means = indicators(labels[nodes], labels.max() + 1).T @ series
        _, spectrum, axes = np.linalg.svd(means / len(rows) ** 0.5, full_matrices=False)
        means /= np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1e-30)
        for start in range(0, len(rows), 4096):
            some = slice(start, start + 4096)
            confidence[nodes[some]] = np.einsum(
                "ij,ij->i", series[some], means[labels[nodes[some]]]
            )
        embedding = np.zeros((n, len(axes[:DIMENSIONS])), np.float32)
        embedding[nodes] = series @ axes[:DIMENSIONS].T
        return Fit(labels, confidence.clip(0, 1), embedding, spectrum[:DIMENSIONS], tree)


def _in_large_pieces(links: Any, nodes: np.ndarray, k: int) -> np.ndarray:
    """The series whose nodes lie in the pieces of brain that get parcels, which are at most k."""
    rows = np.flatnonzero(nodes >= 0)
    pieces = number_by_size(connected_components(links[nodes[rows]][:, nodes[rows]])[1])
    sizes = np.bincount(pieces)
    kept = pieces < np.clip(np.count_nonzero(sizes >= ISLAND * len(rows) / k), 1, k)
    if not kept.all():
        note(f"{np.count_nonzero(~kept):,} nodes touch no parcel, and get -1.")
    return rows[kept]


def _series(stored: Any, rows: np.ndarray) -> np.ndarray:
    series = np.empty((len(rows), stored.shape[1]), np.float32)
    for chunk in map(stored.rows_of, range(stored.n_chunks)):
        some = slice(*np.searchsorted(rows, [chunk.start, chunk.stop]))
        series[some] = stored[chunk][rows[some] - chunk.start]
    return series


def _tree(merges: np.ndarray, links: Any, leaves: int) -> Tree:
    """The top of the merges' tree. Pieces of brain that do not touch are joined last."""
    from dblock.clustering.multilevel.tree_kernel import as_linkage

    heads = np.unique(connected_components(links)[1], return_index=True)[1]
    pairs = np.vstack([merges[:, :2], np.column_stack([heads[:-1], heads[1:]])]).astype(int)
    finest, top = cut_leaves(as_linkage(pairs), leaves), slice(len(pairs) + 1 - leaves, None)
    linkage = as_linkage(finest[pairs[top]].astype(int))
    # A merge's height is the sum of squares after it, which rises strictly.
    rises = np.append(merges[:, 2], np.full(len(heads) - 1, merges[:, 2].max(initial=0)))
    linkage[:, 2] = np.cumsum(rises + 1e-9)[top]
    return Tree(finest, linkage)
