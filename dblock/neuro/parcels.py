"""From clusters to parcels: each one piece in space, and with no holes between them."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from dblock.clustering.blocks import block_weights
from dblock.clustering.multilevel.coarse import cluster_weights
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import inherited
from dblock.clustering.multilevel.projected import memberships
from dblock.clustering.multilevel.sums import grow, heaviest, of_clusters
from dblock.clustering.multilevel.tree import Tree, affinity_linkage
from dblock.errors import InputError
from dblock.graph.arrow import to_arrow, to_numpy
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph
from dblock.graph.grayordinates import ARRAYS
from dblock.neuro.vertices import Vertices
from dblock.neuro.voxels import Voxels, locate
from dblock.results.bins import block_details
from dblock.results.levels import levels_among
from dblock.results.result import Result, with_tree
from dblock.runtime.job import current_job, job, note
from dblock.runtime.notes import Topic

_KEPT_DETAILS = (
    "command",
    "grid",
    "structures",
    *ARRAYS,
    *Topic,
)  # The others are about the clusters as they were.


@job()
def parcellate(
    result: Any, graph: Graph, voxels: Voxels | Vertices | None = None, *, contiguous: bool = True
) -> Result:
    """Make a fit's clusters into parcels, of which there are as many.

    A voxel without streamlines joins the nearest cluster. Then each cluster keeps its largest
    piece, and each other piece joins a parcel that it touches and has edges to.

    Parameters
    ----------
    result : Result or fitted model
    graph : Graph
        The one that was fitted.
    voxels : Voxels or Vertices, optional
        What `locate` gives. A graph that has its own grid or mesh needs none.
    contiguous : bool
        False only fills the voxels that have no cluster.
    """
    result, notes = getattr(result, "result_", result), current_job().notes
    first_note, before = len(notes), result.labels
    _check(result, graph := graph.for_fitting())
    (space := (voxels := voxels or locate(graph)).touching()).reserve()
    current_job().progress.phase("Making parcels")
    fills = isinstance(voxels, Voxels) and not graph.series  # A constant series is not brain.
    labels = grow(space, before, np.zeros_like(before)) if fills else before
    if filled := np.count_nonzero(labels != before):
        note(f"{filled:,} voxels that had no cluster join the nearest.")
    if contiguous:
        labels = _in_one_piece(graph, space, labels, before)
    confidence = to_numpy(result.table["confidence"]) * (labels == before)
    labels = number_by_size(labels)

    table = result.table.select(["node"]).append_column("cluster", to_arrow(labels))
    details = {name: result.details[name] for name in _KEPT_DETAILS if name in result.details}
    parcels = replace(
        result,
        table=table.append_column("confidence", to_arrow(confidence)),
        notes=(*result.notes, *map(str, notes[first_note:])),
        details=details | block_details(graph, labels, labels, result.n_clusters),
    )
    levels = list(levels_among(result.table.column_names).values())
    return with_tree(parcels, _tree(graph, space, labels), levels)


def _check(result: Result, graph: Graph) -> None:
    if result.label_columns != ["cluster"] or graph.bipartite:
        raise InputError(
            "A parcel has one label a voxel, and this fit gives two. Use another method."
        )
    if len(result.table) != graph.n_nodes:
        raise InputError("This result is of another graph. Give the one that was fitted.")


def _in_one_piece(graph: Graph, space: Level, labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    pieces = space.pieces(labels)
    clusters, sizes = of_clusters(pieces, labels), np.bincount(pieces + 1, fitted >= 0)[1:]
    parcels = np.full(len(clusters), -1, np.int32)
    largest = heaviest(clusters, sizes)
    parcels[largest] = clusters[largest]
    borders, links = cluster_weights(space, pieces), block_weights(graph, pieces, labels)
    while len(free := np.flatnonzero(parcels < 0)):
        touches = _shares(borders[free] @ memberships(parcels))
        if not touches.nnz:
            break
        # Its edges decide among the parcels that a piece touches, and its borders break a tie.
        scores = (_shares(links[free]).multiply(touches > 0) + touches / 10).tocoo()
        best = heaviest(scores.row, scores.data)
        parcels[free[scores.row[best]]] = scores.col[best]
    joined = inherited(parcels, pieces)
    moved = np.count_nonzero((joined != labels) & (joined >= 0))
    note(f"The clusters were in {len(clusters):,} pieces. To make each one, {moved:,} nodes moved.")
    if apart := np.count_nonzero((joined < 0) & (fitted >= 0)):
        note(
            f"{apart:,} nodes touch no parcel, and get -1. With --mask, a tractogram has no holes."
        )
    return joined


def _shares(weights: Any) -> Any:
    return (sparse.diags_array(1 / np.maximum(weights.sum(axis=1), 1e-300)) @ weights).tocsr()


def _tree(graph: Graph, space: Level, labels: np.ndarray) -> Tree:
    """Only parcels that touch merge, so each cut has parcels in one piece too."""
    links, borders = block_weights(graph, labels, labels), cluster_weights(space, labels)
    weights = (links + links.T).multiply(borders > 0) / links.sum() + borders / (10 * borders.sum())
    return Tree(labels, affinity_linkage(weights.tocsr()))
