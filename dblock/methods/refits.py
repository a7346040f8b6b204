"""Stability: fit again on resampled edges and from other seeds, and see what stays together."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from dblock.clustering.multilevel.overlap import Overlap
from dblock.clustering.multilevel.tree import Tree, cut_leaves
from dblock.errors import DblockWarning
from dblock.graph.filtering import thinned
from dblock.graph.graph import Graph
from dblock.results.levels import levels_among
from dblock.results.result import Result, amended
from dblock.results.sides import partitions
from dblock.results.stability import SAME_CLUSTER, STABLE_NODE
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job, unnoted
from dblock.runtime.seeds import draw_seed

KEPT_EDGES = 0.9
EVERY_LEVEL, LEVEL_STEP = 12, 1.25  # Each K up to the first is checked, and then these steps.


@dataclass(frozen=True)
class Refit:
    sides: Sequence[np.ndarray]
    """The labels of the adjacency matrix's rows, and of its columns."""
    tree: Tree | None


@dataclass(frozen=True)
class Refitting(LoopState):
    """Sums over the refits so far."""

    kept: np.ndarray
    """For each node, how often it stayed in its cluster."""
    placed: np.ndarray
    """How often it had any. A node that has lost its edges says nothing of its cluster."""
    jaccard: np.ndarray
    """For each side and cluster, its likeness to the closest cluster of the refit."""
    rand: np.ndarray
    """For each level, the adjusted Rand index."""
    refits: int = 0


def with_stability(
    result: Result,
    graph: Graph,
    fit: Callable[[Graph, np.random.Generator], Refit],
    count: int,
    seed: int,
) -> Result:
    """The result with the stability of its nodes, clusters and levels, from ``count`` refits."""
    parts, levels, n = partitions(result.table), _levels(result), len(result.table)
    sums = np.zeros((len(parts), result.n_clusters)), np.zeros(len(levels))
    start = Refitting(np.zeros(n, np.int32), np.zeros(n, np.int32), *sums)
    step = partial(_step, result, graph, fit, levels, count, seed)
    totals = iterate(f"refits-{count}", start, step)

    # This is the share of the pairs of fits, the result among them, that both keep the node in its
    # cluster. The plain share would give 0.9 to a node that one refit in ten has already moved.
    nodes = totals.kept * (totals.kept + 1.0) / np.maximum(totals.placed * (totals.placed + 1.0), 1)
    nodes = nodes.round(4)
    details = {
        f"{part.side}_stability": jaccard[: len(part.sizes)] / count
        for part, jaccard in zip(parts, totals.jaccard, strict=True)
    }
    facts = {
        "refits": count,
        "stable_nodes": float(np.sum(nodes >= STABLE_NODE) / max(np.sum(totals.placed > 0), 1)),
        "level_stability": pa.table({"k": levels, "stability": totals.rand / count}),
    }
    return amended(result, columns={"stability": nodes}, details=details | facts)


def _levels(result: Result) -> list[int]:
    """The result's own K, the levels that were asked for, and others up to half the leaves."""
    if "linkage" not in result.details:
        return [result.n_clusters]
    leaves = len(result.linkage) + 1
    most = max(leaves // 2, result.n_clusters)
    steps = EVERY_LEVEL * LEVEL_STEP ** np.arange(np.log(most) / np.log(LEVEL_STEP))
    usual = [k for k in (*range(2, EVERY_LEVEL), *steps.astype(int).tolist()) if k <= most]
    asked = levels_among(result.table.column_names).values()
    return sorted({result.n_clusters, *usual, *(k for k in asked if 1 < k <= leaves)})


def _step(
    result: Result,
    graph: Graph,
    fit: Callable[[Graph, np.random.Generator], Refit],
    levels: list[int],
    count: int,
    seed: int,
    state: Refitting,
) -> Refitting:
    rng, refits = np.random.default_rng([seed, state.refits]), state.refits + 1
    current_job().progress.phase(f"Refit {refits} of {count}")
    with _aside():
        sample = thinned(graph, KEPT_EDGES, draw_seed(rng))
        refit = fit(sample if sample.out_degrees.any() else graph, rng)

    parts, jaccard, rands = partitions(result.table), np.zeros_like(state.jaccard), []
    placed, moved = np.zeros((2, len(state.kept)), bool)
    for part, labels, likeness in zip(parts, refit.sides, jaccard, strict=False):
        overlap = Overlap.of(part.labels, labels)
        both = np.flatnonzero((part.labels >= 0) & (labels >= 0))
        alike = overlap.jaccard >= SAME_CLUSTER
        placed[part.first_row + both] = True
        moved[part.first_row + both] |= ~alike[overlap.places(part.labels[both], labels[both])]
        np.maximum.at(likeness, overlap.firsts, overlap.jaccard)
        rands.append(overlap.adjusted_rand)
    rand = _level_rands(result, refit.tree, levels) if refit.tree else np.mean(rands)
    sums = state.kept + (placed & ~moved), state.placed + placed, state.jaccard + jaccard
    return Refitting(*sums, state.rand + rand, refits, done=refits == count)


def _level_rands(result: Result, tree: Tree, levels: list[int]) -> list[float]:
    """Each level is a grouping of the leaves, so the nodes are counted only once."""
    leaves = Overlap.of(np.asarray(result.details["finest"]), tree.finest)
    linkages = result.linkage, tree.linkage
    return [
        leaves.merged(
            *(cut_leaves(linkage, min(k, len(linkage) + 1)) for linkage in linkages)
        ).adjusted_rand
        for k in levels
    ]


@contextmanager
def _aside() -> Iterator[None]:
    """Within the job, a fit whose notes, warnings and cached slabs are of no use to any other."""
    job = current_job()
    residual, converged = job.residual, job.converged
    job.cache.clear()
    try:
        with unnoted(), warnings.catch_warnings(action="ignore", category=DblockWarning):
            yield
    finally:
        job.residual, job.converged = residual, converged
