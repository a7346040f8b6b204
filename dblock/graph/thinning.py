"""The same graph less a random share of its edges, which are dropped as slabs are read."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dblock.graph import csr
from dblock.graph.csr import Csr, Cuts, Slab
from dblock.graph.statistics import Totals
from dblock.graph.weights import G, row_sums
from dblock.runtime.job import current_job


@dataclass(frozen=True, eq=False, kw_only=True)
class Thinned(Csr):
    """``indices`` and ``weights`` are the whole matrix's, and ``indptr`` counts what is kept."""

    whole_indptr: Any
    kept_entries: int
    share: float
    seed: int
    first_nodes: tuple[int, int]
    """The nodes that row 0 and column 0 stand for."""

    @property
    def n_entries(self) -> int:
        return self.kept_entries

    def slab(self, start: int, stop: int) -> Slab:
        from dblock.graph.thinning_kernel import kept

        whole = Csr(self.shape, self.whole_indptr, self.indices, self.weights, self.transform)
        slab, (row, column) = whole.slab(start, stop), self.first_nodes
        weights = np.empty(0, np.float32) if slab.weights is None else slab.weights
        arrays = slab.indptr, np.ascontiguousarray(slab.indices), np.ascontiguousarray(weights)
        indptr, indices, weights = kept(*arrays, start + row, column, self.share, self.seed)
        return Slab(start, indptr, indices, None if slab.weights is None else weights)

    def shared(self) -> Self:
        return replace(super().shared(), whole_indptr=current_job().share(self.whole_indptr))


def thinned(graph: G, share: float, seed: int) -> G:
    """The graph in which each pair of nodes keeps its edges with the chance ``share``.

    A hash of the pair and the seed decides. So A and Aᵀ agree, however they are cut and wherever
    they are read. It takes a pass over each, for the degrees.
    """
    rows, columns = 0, graph.shape[0] if graph.bipartite else 0
    sent = received = _thinned(graph.adjacency, graph.row_cuts, share, seed, (rows, columns))
    if not graph.symmetric:
        received = _thinned(graph.transpose, graph.column_cuts, share, seed, (columns, rows))
    (adjacency, out_degrees, totals), (transpose, in_degrees, _) = sent, received
    return replace(
        graph,
        adjacency=adjacency,
        transpose=transpose,
        out_degrees=out_degrees,
        in_degrees=in_degrees,
        totals=totals,
    )


def _thinned(
    matrix: Csr, cuts: Cuts, share: float, seed: int, first_nodes: tuple[int, int]
) -> tuple[Csr, np.ndarray, Totals]:
    given = matrix.arguments()
    # The slabs of a matrix with a transform stay in memory between passes, as these should.
    given["transform"] = matrix.transform or np.asarray
    view: Csr = Thinned(
        **given,
        whole_indptr=matrix.indptr,
        kept_entries=0,
        share=share,
        seed=seed,
        first_nodes=first_nodes,
    )
    if matrix.n_entries <= csr.SLAB_WORK // 2:  # It is so small that it is simply kept.
        slab = view.slab(0, matrix.shape[0])
        view = Csr(matrix.shape, slab.indptr, slab.indices, slab.weights)
        return view, *row_sums(view, cuts)[1:]
    current_job().progress.count_pass()
    counts, degrees, totals = row_sums(view, cuts)
    indptr = np.append(0, np.cumsum(counts, dtype=np.int64))
    assert isinstance(view, Thinned)
    return replace(view, indptr=indptr, kept_entries=int(indptr[-1])), degrees, totals
