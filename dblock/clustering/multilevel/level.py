"""A level: a graph, or a coarser one that stands for it, as undirected slabs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dblock.graph import csr
from dblock.graph.components import connected_components
from dblock.graph.csr import Cuts, Slab, readonly
from dblock.graph.matrices import Matrices
from dblock.graph.projection import factored
from dblock.graph.weights import SAMPLED_SLABS
from dblock.linalg.laplacians import undirected_degrees
from dblock.linalg.product.slabs import slabs
from dblock.runtime.broadcast import Vector, covering
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload
from dblock.tall.blocks import Blocks, joined_blocks

TASK_BYTES_PER_ENTRY = 24  # a slab, its sums by label, and a hash table
FEW_NODES = 1024  # Work on a coarse graph this small counts as no pass, like other small algebra.
_NO_WEIGHTS = np.empty(0, np.float32)


@dataclass(frozen=True, eq=False)
class Level:
    """A + Aᵀ of a directed graph. The nodes of a bipartite one are its rows, then its columns."""

    graph: Matrices
    original_entries: int
    """The entries of the user's graph. A pass over this level counts for its share of them."""
    inside: np.ndarray = field(default_factory=partial(np.empty, 0))
    """On a coarse level, each node's loop: the weight within the cluster that it stands for."""
    summed: Blocks | None = None
    """Slabs that stand in for the graph's own, as `by_label` makes them."""

    @classmethod
    def of(cls, graph: Matrices) -> "Level":
        return cls(graph, graph.adjacency.n_entries)

    def __len__(self) -> int:
        return self.graph.n_nodes

    @cached_property
    def degrees(self) -> np.ndarray:
        if self.graph.bipartite:
            return np.append(self.graph.out_degrees, self.graph.in_degrees)
        return undirected_degrees(self.graph)

    @property
    def n_entries(self) -> int:
        return self.graph.adjacency.n_entries * (1 if self.graph.symmetric else 2)

    @property
    def unit(self) -> float:
        """The weight that counts as one edge."""
        return self.graph.total_weight / self.graph.about_edges

    @cached_property
    def noise(self) -> float:
        """The weight that is as much evidence as one edge of a graph without weights.

        It is Σw² / Σw over the pairs of some slabs, so uneven weights count as fewer edges.
        """
        if not (self.graph.weighted or self.graph.directed):
            return 1.0
        offsets = np.append(0, np.cumsum(self.degrees))[list(self.cuts)]
        filled = np.flatnonzero(np.diff(offsets) > 0)
        which = filled[:: -(-len(filled) // SAMPLED_SLABS)].tolist()
        sums, squares = np.sum(self.map(_moments, self.graph.symmetric, which=which), axis=0)
        return float(squares / sums)

    @cached_property
    def cuts(self) -> Cuts:
        rows = self.graph.row_cuts
        columns = self.graph.column_cuts[1:] if self.graph.bipartite else ()
        return (*rows, *(rows[-1] + cut for cut in columns))

    def reserve(self, tall: int = 0) -> None:
        """Plan the job's memory for passes over this level, and for a tall array of some bytes."""
        entries = min(self.n_entries, csr.SLAB_WORK)
        task = TASK_BYTES_PER_ENTRY * entries
        current_job().reserve(Workload(len(self), task, tall, live=3, kernels=True))

    def slabs(self, which: Sequence[int] | None = None) -> Blocks:
        """All the slabs or some, for one use. A row's columns are in no order, and may repeat."""
        graph = self.graph
        self._count(1 if which is None else len(which) / (len(self.cuts) - 1))
        rows = self.summed or slabs(graph.adjacency, graph.row_cuts)
        if graph.bipartite:
            below = slabs(graph.transpose, graph.column_cuts).each(_shifted, graph.shape[0], 0)
            rows = joined_blocks(rows.each(_shifted, 0, graph.shape[0]), below)
        elif graph.directed:
            rows = rows.each(_with_reverses, slabs(graph.transpose, graph.row_cuts))
        return rows if which is None else rows.some(which)

    def map(
        self, function: Callable[..., Any], *arguments: Any, which: Sequence[int] | None = None
    ) -> list[Any]:
        """``function(slab, *arguments)`` of each slab. An array arrives as a `Vector`."""
        matrix = self.graph.adjacency
        if len(self.cuts) == 2 and self.graph.symmetric and isinstance(matrix.indices, np.ndarray):
            self._count(1)  # One slab that is here already is not worth a task.
            return [function(matrix.slab(0, len(self)), *arguments)]
        send = current_job().broadcast
        sent = [
            send(argument) if isinstance(argument, np.ndarray) else argument
            for argument in arguments
        ]
        return self.slabs(which).collect(function, *sent)

    def by_label(
        self, labels: np.ndarray, wanted: np.ndarray | None = None, *seconds: np.ndarray
    ) -> tuple["Level", np.ndarray]:
        """This level and these labels, for a pass that only sums edges by the label at their end.

        For a tractogram that needs no pairs, and the labels gain a node for each cluster. Only
        the ``wanted`` rows need be right. ``seconds`` are second labels, and their chances.
        """
        if not (projection := factored(self.graph.adjacency)):
            return self, labels
        from dblock.clustering.multilevel.projected import memberships, summed_slabs

        z = memberships(labels, *seconds)
        level = replace(self, summed=summed_slabs(projection, self.cuts, z, wanted))
        return level, np.append(labels, np.arange(z.shape[1], dtype=labels.dtype))

    def pieces(self, labels: np.ndarray) -> np.ndarray:
        """The connected pieces of each cluster, from 0 by falling size. -1 stays -1."""
        graph = self.graph
        self._count(graph.adjacency.n_entries / self.n_entries)
        offset = graph.shape[0] if graph.bipartite else 0
        return connected_components(graph.adjacency, graph.row_cuts, offset, within=labels)

    def _count(self, share: float) -> None:
        if len(self) > FEW_NODES or self.graph.adjacency.n_entries == self.original_entries:
            current_job().progress.count_share(share * self.n_entries / self.original_entries)


def localized(slab: Slab, labels: Vector, k: int) -> tuple[Slab, np.ndarray, np.ndarray | None]:
    """A slab and its labels, renumbered if a table of all k would be larger than the slab.

    The slab's own rows then come first, followed by a node for each entry. The last of the three
    gives the label that each new number means.
    """
    from dblock.clustering.multilevel.kernels import renumbered

    size = len(slab.indices) + slab.n_rows
    if k <= size:
        return slab, covering(labels, slab.indices, slab.span), None
    local = slab.indices - np.int32(slab.first_row)
    inside = local.view(np.uint32) < slab.n_rows
    columns = np.where(inside, local, np.arange(slab.n_rows, size, dtype=np.int32))
    numbers, meant = renumbered(np.concatenate([rows_of(slab, labels), labels[slab.indices]]))
    return replace(slab, first_row=0, indices=columns), numbers, meant


def kernel_arrays(slab: Slab) -> list[np.ndarray]:
    """A slab as the kernels take it."""
    weights = _NO_WEIGHTS if slab.weights is None else slab.weights
    return readonly(slab.indptr, slab.indices, weights)


def rows_of(slab: Slab, values: Vector) -> np.ndarray:
    return values[slab.span]


def _moments(slab: Slab, is_symmetric: bool) -> tuple[float, float]:
    pairs = slab.to_scipy()
    if not is_symmetric:  # An edge and its reverse are one pair.
        (pairs := pairs.copy()).sum_duplicates()
    return pairs.data.sum(dtype=float), np.square(pairs.data).sum(dtype=float)


def _shifted(slab: Slab, rows: int, columns: int) -> Slab:
    return replace(slab, first_row=slab.first_row + rows, indices=slab.indices + np.int32(columns))


def _with_reverses(sent: Slab, received: Slab) -> Slab:
    from dblock.clustering.multilevel.kernels import side_by_side

    def both(first: Any, second: Any) -> np.ndarray:
        return side_by_side(*readonly(sent.indptr, first, received.indptr, second))

    weights = None if sent.weights is None else both(sent.weights, received.weights)
    indices = both(sent.indices, received.indices)
    return Slab(sent.first_row, sent.indptr + received.indptr, indices, weights)
