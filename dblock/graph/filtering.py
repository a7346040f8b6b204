"""The same graph less some of its edges, which are dropped as slabs are read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from dblock.errors import InputError
from dblock.graph import csr
from dblock.graph.csr import Csr, Cuts, Slab
from dblock.graph.projection import Projection, degrees_of, factored
from dblock.graph.statistics import Totals
from dblock.graph.weights import G, row_sums
from dblock.runtime.job import current_job

Filter = Callable[[Slab, int, int], Slab]
"""From a slab, and the nodes that row 0 and column 0 stand for, to the entries that stay."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Filtered(Csr):
    """``indices`` and ``weights`` are the whole matrix's, and ``indptr`` counts what is kept."""

    whole: Csr
    kept_entries: int
    filters: tuple[Filter, ...]
    first_nodes: tuple[int, int]

    @property
    def n_entries(self) -> int:
        return self.kept_entries

    def slab(self, start: int, stop: int) -> Slab:
        slab = replace(self.whole, weights=self.weights, transform=self.transform).slab(start, stop)
        for keep in self.filters:
            slab = keep(slab, *self.first_nodes)
        return slab

    def shared(self) -> Self:
        return replace(super().shared(), whole=self.whole.shared())


def thinned(graph: G, share: float, seed: int) -> G:
    """The graph in which each pair of nodes keeps its edges with the chance ``share``.

    A hash of the pair and the seed decides. So A and Aᵀ agree, however they are cut and wherever
    they are read. Of a tractogram it is the streamlines that are kept or dropped.
    """
    if projection := factored(graph.adjacency):
        draws = np.random.default_rng(seed).random(projection.streamlines.shape[0])
        return _with_streamlines(graph, projection, draws < share)
    return _filtered(graph, partial(_thin, share, seed))


def without_loops(graph: G) -> G:
    """A loop says nothing of which nodes belong together."""
    if graph.bipartite or not graph.totals.loops:
        return graph
    if graph.totals.loops == graph.adjacency.n_entries:
        raise InputError("Every edge is a loop, and clusters need edges between nodes.")
    return _filtered(graph, _drop_loops)


def among(graph: G, nodes: np.ndarray) -> G:
    """The graph with only the edges of some whole components. Every node keeps its number."""
    if projection := factored(graph.adjacency):
        crosses = partial(_crosses, current_job().broadcast(nodes))
        kept = projection.streamlines.map(crosses, projection.streamline_cuts)
        return _with_streamlines(graph, projection, np.concatenate(kept))
    return _filtered(graph, partial(_keep_rows, current_job().share(nodes)))


def _with_streamlines(graph: G, projection: Projection, kept: np.ndarray) -> G:
    weights, lengths = (
        np.asarray(projection.weights) * kept,
        np.diff(projection.streamlines.indptr[:]),
    )
    degrees = degrees_of(projection.crossings, graph.row_cuts, lengths, weights)
    matrix = replace(projection, weights=weights)
    return replace(
        graph, adjacency=matrix, transpose=matrix, out_degrees=degrees, in_degrees=degrees
    )


def _crosses(nodes: Any, slab: Slab) -> np.ndarray:
    return replace(slab, weights=nodes[slab.indices]).row_sums() > 0


def _thin(share: float, seed: int, slab: Slab, row: int, column: int) -> Slab:
    from dblock.graph.thinning_kernel import kept

    weights = np.empty(0, np.float32) if slab.weights is None else slab.weights
    arrays = slab.indptr, np.ascontiguousarray(slab.indices), np.ascontiguousarray(weights)
    indptr, indices, weights = kept(*arrays, slab.first_row + row, column, share, seed)
    return Slab(slab.first_row, indptr, indices, None if slab.weights is None else weights)


def _drop_loops(slab: Slab, row: int, column: int) -> Slab:
    return slab.keeping(slab.rows() != slab.indices)


def _keep_rows(nodes: Any, slab: Slab, row: int, column: int) -> Slab:
    kept = nodes[row + slab.first_row : row + slab.first_row + slab.n_rows]
    return slab.keeping(np.repeat(kept, np.diff(slab.indptr)))


def _filtered(graph: G, keep: Filter) -> G:
    """It takes a pass over A and one over Aᵀ, for the degrees."""
    rows, columns = 0, graph.shape[0] if graph.bipartite else 0
    sent = received = _side(graph.adjacency, graph.row_cuts, keep, (rows, columns))
    if not graph.symmetric:
        received = _side(graph.transpose, graph.column_cuts, keep, (columns, rows))
    (adjacency, out_degrees, totals), (transpose, in_degrees, _) = sent, received
    return replace(
        graph,
        adjacency=adjacency,
        transpose=transpose,
        out_degrees=out_degrees,
        in_degrees=in_degrees,
        totals=totals,
    )


def _side(
    matrix: Csr, cuts: Cuts, keep: Filter, first_nodes: tuple[int, int]
) -> tuple[Csr, np.ndarray, Totals]:
    if isinstance(matrix, Filtered):
        view = replace(matrix, filters=(*matrix.filters, keep))
    else:
        # The slabs of a matrix with a transform stay in memory between passes, as these should.
        arguments: dict[str, Any] = matrix.arguments()
        arguments["transform"] = matrix.transform or np.asarray
        view = Filtered(
            **arguments,
            whole=matrix,
            kept_entries=0,
            filters=(keep,),
            first_nodes=first_nodes,
        )
    if (
        max(len(matrix.indices), matrix.n_entries) <= csr.SLAB_WORK // 2
    ):  # It is so small that it is simply kept.
        slab = view.slab(0, matrix.shape[0])
        small = Csr(matrix.shape, slab.indptr, slab.indices, slab.weights)
        return small, *row_sums(small, cuts)[1:]
    current_job().progress.count_pass()
    counts, degrees, totals = row_sums(view, cuts)
    indptr = np.append(0, np.cumsum(counts, dtype=np.int64))
    return replace(view, indptr=indptr, kept_entries=int(indptr[-1])), degrees, totals
