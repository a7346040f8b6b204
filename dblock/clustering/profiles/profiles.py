"""[A·Z, Aᵀ·Z], for the indicators Z of some labels, made a slab at a time and never stored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from dblock.clustering.centres import lloyd, nearest_labels, spread_start
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted
from dblock.clustering.multilevel.sums import node_sums
from dblock.clustering.profiles.rows import unit_length
from dblock.graph import csr
from dblock.graph.csr import Slab
from dblock.linalg.product.slabs import slabs
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload
from dblock.tall.array import Tall, rows_by_block
from dblock.tall.blocks import Blocks

TASK_BYTES_PER_ENTRY = 56  # a slab, its sums, and their scaled copies
DEGREE_CLASSES, DEGREE_SAMPLE = 32, 4000


@dataclass(frozen=True, eq=False)
class Profiles:
    """A graph that is not directed has A·Z alone. Each use takes a pass, or two if it is."""

    level: Level
    labels: np.ndarray
    least_k: int = 0
    """With it, the profiles of two graphs have the same columns, whichever labels are in use."""

    @property
    def k(self) -> int:
        return max(int(self.labels.max()) + 1, self.least_k)

    def unit(self, rows: np.ndarray | None = None) -> Blocks:
        """Square roots of the weights, at length 1: of all nodes, or of some ascending ones."""
        return self._sums(rows, None).each(_unit_roots)

    def counts(self) -> Blocks:
        """Sums in which an edge counts as the root of its weight, and a typical one as 1."""
        return self._sums(None, self.level.unit)

    def take(self, rows: np.ndarray) -> Any:
        return sparse.vstack(self.unit(rows).collect(sparse.csr_array), "csr")

    def _sums(self, rows: np.ndarray | None, unit: float | None) -> Blocks:
        level, graph, job = self.level, self.level.graph, current_job()
        entries = min(level.n_entries, csr.SLAB_WORK)
        job.reserve(Workload(len(level), TASK_BYTES_PER_ENTRY * entries, kernels=True))
        level, labels = level.by_label(self.labels) if unit is None else (level, self.labels)
        if graph.directed and not graph.bipartite:
            job.progress.count_share(2)
            sides = [slabs(side, graph.row_cuts) for side in (graph.adjacency, graph.transpose)]
        else:
            sides = [level.slabs()]
        chosen, sent = None, job.broadcast(labels)
        if rows is not None:
            chosen = Blocks(rows_by_block(rows, level.cuts))
        return sides[0].each(_side_by_side, sent, self.k, chosen, unit, *sides[1:])


def joined(blocks: Blocks, function: Callable[..., Any], *arguments: Any) -> list[np.ndarray]:
    """For a function that gives some arrays with a row a node, each of those whole."""
    return list(map(np.concatenate, zip(*blocks.collect(function, *arguments), strict=True)))


def edge_counts(level: Level) -> list[np.ndarray]:
    """Each node's number of edges: out and in, if the graph is directed."""
    graph = level.graph
    sides = [graph.adjacency] if graph.symmetric else [graph.adjacency, graph.transpose]
    counts = [np.diff(side.indptr[:]).astype(np.int32) for side in sides]
    return [np.concatenate(counts)] if graph.bipartite else counts


def degree_classes(level: Level, rng: np.random.Generator) -> np.ndarray:
    """k-means on the logarithms of the degrees, which are all that is known without labels."""
    graph, counts, placed = level.graph, edge_counts(level), level.degrees > 0
    weights = [level.degrees] if len(counts) == 1 else [graph.out_degrees, graph.in_degrees]
    columns = [*counts, *(degrees / level.unit for degrees in weights)]
    points = np.column_stack([np.log1p(column, dtype=np.float32) for column in columns])
    if graph.bipartite:  # This keeps the two sides far apart.
        points[graph.shape[0] :] += 2 * points.max()
    sample = points[rng.choice(np.flatnonzero(placed), min(DEGREE_SAMPLE, placed.sum()), False)]
    centres = lloyd(sample, spread_start(sample, min(DEGREE_CLASSES, len(sample)), rng))[0]
    labels = np.concatenate(Tall.of(points, level.cuts).collect(nearest_labels, centres))
    return compacted(np.where(placed, labels, -1))


def _side_by_side(
    sent: Slab, labels: Vector, k: int, rows: np.ndarray | None, unit: float | None, *more: Slab
) -> Any:
    sums = []
    for slab in sent, *more:
        if unit and slab.weights is not None:
            slab = replace(slab, weights=np.sqrt(slab.weights / np.float32(unit)))
        sums.append(node_sums(slab, labels, k, rows))
    return sparse.hstack(sums, "csr") if more else sums[0]


def _unit_roots(sums: Any) -> Any:
    return unit_length(
        sparse.csr_array((np.sqrt(sums.data), sums.indices, sums.indptr), sums.shape)
    )
