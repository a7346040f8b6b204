"""The same graph with its weights transformed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TypeVar
from warnings import warn

import numpy as np

from dblock.errors import DblockWarning, InputError
from dblock.graph.build.builder import build_matrices, parts_of
from dblock.graph.build.entries import Entries
from dblock.graph.csr import Csr, Cuts, Slab
from dblock.graph.matrices import Matrices
from dblock.graph.nodes import numbered_nodes
from dblock.graph.statistics import Totals
from dblock.runtime.job import current_job, job, note

KINDS = ("raw", "binary", "log", "rank")
MOST_RANKS = 2**21  # Past this many distinct weights, the closest share a rank.
TALLIES = 8  # Each comes back to this process.
SAMPLED_SLABS = 8
SAMPLED_ENTRIES = 50_000  # of each
AMPLE_DEGREE = 32  # With weights worth this many equal edges a node, no few of them dominate.
ORDINARY = (1e-6, 1e6)  # With a mean weight in this range, no product leaves that of float32.
LEAST_MEAN = 1e-43  # Below this, a float32 has fewer than two digits.

G = TypeVar("G", bound=Matrices)


@job()
def reweighted(graph: G, kind: str) -> G:
    """The graph with ``raw``, ``binary``, ``log`` or ``rank`` weights.

    ``binary`` gives every edge the weight 1. ``log`` is log(1 + w). ``rank`` is pass-to-ranks: an
    entry's rank among the m stored entries, ties averaged, over m + 1. The last two transform
    the magnitude of a negative weight and keep its sign. All three leave a graph without weights
    as it is, since they would only scale it.
    """
    if kind not in KINDS:
        raise InputError(f"{kind!r} is not a kind of weights. Choose one of {', '.join(KINDS)}.")
    if kind == "raw" or not graph.weighted:
        return graph
    if kind == "rank":
        return _ranked(graph)
    if kind == "binary" and graph.totals.lightest < 0:
        warn(
            "Binary weights make an edge of every negative weight too. To keep only the positive "
            "ones, read the graph with --min-weight 0.",
            DblockWarning,
            stacklevel=4,
        )
    return _changed(graph, _without_weights if kind == "binary" else partial(_with_logarithms, 1))


@job()
def rescaled(graph: G) -> G:
    """The graph with a mean weight of 1, if its weights are extremely small or large."""
    mean = float(graph.out_degrees.sum()) / graph.adjacency.n_entries
    if graph.totals.lightest < 0 or ORDINARY[0] <= mean <= ORDINARY[1]:
        return graph
    if mean < LEAST_MEAN:
        raise InputError(
            f"The mean weight is {mean:.1g}, and the limit is {LEAST_MEAN:g}: a 32-bit float keeps "
            "too few digits of less. Multiply the weights by a large number."
        )
    note(f"The weights are divided by their mean, {mean:.6g}, and results are in that unit.")
    return _changed(graph, partial(_in_units, mean))


def heavy_tailed(graph: Matrices) -> bool:
    """Whether the weights have a heavier tail than an exponential, and it does not average out."""
    uneven = unevenness(graph)
    return uneven > 2 and 2 * graph.about_edges / graph.n_nodes / uneven < AMPLE_DEGREE


def unevenness(graph: Matrices) -> float:
    """The mean square of the weights over their squared mean: 1 if equal, 2 if exponential."""
    weights = _sample(graph) if graph.weighted else np.ones(1)
    return float(np.mean(weights**2) / weights.mean() ** 2)


def tamed(graph: G) -> G:
    """The graph with weights log(1 + w / median), which do not depend on the unit of w.

    Untamed, a few heavy edges draw the leading vectors onto their own ends.
    """
    if not graph.weighted:
        return graph
    return _changed(graph, partial(_with_logarithms, float(np.median(_sample(graph)))))


def _sample(graph: Matrices) -> np.ndarray:
    offsets = graph.adjacency.indptr[:][list(graph.row_cuts)]
    filled = np.flatnonzero(np.diff(offsets))
    readers = graph.adjacency.readers(graph.row_cuts)
    spaced = [readers[number] for number in filled[:: -(-len(filled) // SAMPLED_SLABS)]]
    return np.concatenate(current_job().map(_spaced_weights, spaced))


def _spaced_weights(read: Callable[[], Slab]) -> np.ndarray:
    weights = read().weights
    assert weights is not None
    return spaced_sample(weights)


def spaced_sample(weights: np.ndarray) -> np.ndarray:
    return weights[:: max(-(-len(weights) // SAMPLED_ENTRIES), 1)].astype(np.float64)


def _changed(graph: G, change: Callable[[Csr], Csr]) -> G:
    adjacency = transpose = change(graph.adjacency)
    _, out_degrees, totals = row_sums(adjacency, graph.row_cuts)
    in_degrees = out_degrees
    if not graph.symmetric:
        transpose = change(graph.transpose)
        _, in_degrees, _ = row_sums(transpose, graph.column_cuts)
    return replace(
        graph,
        adjacency=adjacency,
        transpose=transpose,
        out_degrees=out_degrees,
        in_degrees=in_degrees,
        totals=totals,
    )


def _without_weights(matrix: Csr) -> Csr:
    return replace(matrix, weights=None, transform=None)


def _in_units(unit: float, matrix: Csr) -> Csr:
    return replace(matrix, transform=partial(_divided, matrix.transform, unit))


def _divided(earlier: Callable | None, unit: float, weights: np.ndarray) -> np.ndarray:
    weights = weights if earlier is None else earlier(weights)
    # No edge is lost, however light it is beside the mean.
    return np.maximum(weights / np.float64(unit), np.finfo(np.float32).tiny)


def _with_logarithms(unit: float, matrix: Csr) -> Csr:
    return replace(matrix, transform=partial(_logarithms, matrix.transform, unit))


def _logarithms(earlier: Callable | None, unit: float, weights: np.ndarray) -> np.ndarray:
    return logarithms(weights if earlier is None else earlier(weights), unit)


def logarithms(weights: np.ndarray, unit: float | np.ndarray) -> np.ndarray:
    return np.copysign(np.log1p(np.abs(weights) / unit), weights)


def row_sums(matrix: Csr, cuts: Cuts) -> tuple[np.ndarray, np.ndarray, Totals]:
    """Each row's number of entries and its weight, and the matrix's totals, in one pass."""
    counts, degrees, loops, lightest = zip(*matrix.map(_slab_sums, cuts), strict=True)
    diagonal = np.concatenate(loops)
    totals = Totals(len(diagonal), float(diagonal.sum(dtype=float)), min(lightest))
    return np.concatenate(counts), np.concatenate(degrees), totals


def _slab_sums(slab: Slab) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    sums = np.diff(slab.indptr).astype(np.int32), slab.row_sums()
    loops = slab.rows() == slab.indices
    if slab.weights is None:
        return *sums, np.ones(np.count_nonzero(loops)), 1.0
    return *sums, slab.weights[loops], float(slab.weights.min(initial=np.inf))


@dataclass(frozen=True)
class _Tally:
    """How often each magnitude occurs, less its last ``dropped`` bits."""

    levels: np.ndarray
    counts: np.ndarray
    dropped: int

    def __add__(self, other: "_Tally") -> "_Tally":
        dropped = max(self.dropped, other.dropped)
        levels = np.concatenate([t.levels >> (dropped - t.dropped) for t in (self, other)])
        order = levels.argsort(kind="stable")
        levels, counts = levels[order], np.concatenate([self.counts, other.counts])[order]
        while len(starts := np.flatnonzero(np.diff(levels, prepend=-1))) > MOST_RANKS:
            levels, dropped = levels >> 1, dropped + 1
        return _Tally(levels[starts], np.add.reduceat(counts, starts), dropped)


_NO_TALLY = _Tally(np.empty(0, np.int32), np.empty(0, np.int64), 0)


def _ranked(graph: G) -> G:
    # Looking a rank up costs more than the product itself, so ranks are written once, to scratch.
    job = current_job()
    readers = graph.adjacency.readers(graph.row_cuts)
    shares = [readers[first::TALLIES] for first in range(min(TALLIES, len(readers)))]
    tally = sum(job.map(_tally, shares, phase="Ranking weights"), _NO_TALLY)
    ranks = (np.cumsum(tally.counts) - (tally.counts - 1) / 2) / (graph.adjacency.n_entries + 1)
    to_ranks = partial(_to_ranks, job.share(tally.levels), job.share(ranks), tally.dropped)
    ranked = build_matrices(
        parts_of(graph.adjacency, to_ranks),
        graph.shape,
        numbered_nodes(graph.shape, graph.bipartite),
        bipartite=graph.bipartite,
        directed=graph.directed or None,
        expected_entries=graph.adjacency.n_entries,
    )
    return replace(graph, **vars(ranked))


def _tally(readers: list[Callable[[], Slab]]) -> _Tally:
    counted = (np.unique(_levels(read().weights), return_counts=True) for read in readers)
    return reduce(_Tally.__add__, (_Tally(*pair, 0) for pair in counted), _NO_TALLY)


def _levels(weights: np.ndarray | None) -> np.ndarray:
    """The bits of a positive float sort as the float does."""
    assert weights is not None
    return np.abs(weights).view(np.int32)


def _to_ranks(levels: np.ndarray, ranks: np.ndarray, dropped: int, entries: Entries) -> Entries:
    assert entries.weights is not None
    places = np.searchsorted(levels[:], _levels(entries.weights) >> dropped)
    return replace(entries, weights=np.copysign(ranks[:][places], entries.weights))
