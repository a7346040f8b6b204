"""Many graphs on the same nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pyarrow as pa

from dblock.graph import csr
from dblock.graph.components import connected_components, number_by_size
from dblock.graph.csr import Csr, Cuts, Slab
from dblock.graph.grayordinates import Grayordinates
from dblock.graph.matrices import Matrices
from dblock.graph.voxel_grid import VoxelGrid
from dblock.graph.weights import logarithms, spaced_sample
from dblock.runtime.job import current_job
from dblock.runtime.memory import LATE_IMPORTS, Workload

MOST_STACKED_ROWS = 2**13
COMPONENTS = 42  # vectors by default. With their spare columns, these fill whole cache lines.
USUAL_CLUSTERS = 32  # K is taken to be at most this, until it is known.
TABLE_BYTES, TEST_BYTES = 4000, 8000  # for each graph: its rows of the tables, and its permutations
STACK_TASK_BYTES = 2**25  # a product with a stack of small graphs


@dataclass(frozen=True, eq=False)
class Stack:
    """One graph, or several small ones along the diagonal of a matrix that is one slab.

    A pass over hundreds of small graphs is then a few tasks. A stack holds nothing for each node,
    so memory does not grow with the number of graphs.
    """

    adjacency: Csr
    transpose: Csr
    row_cuts: Cuts
    count: int

    @classmethod
    def of(cls, graph: Matrices, count: int = 1) -> Self:
        cuts = graph.row_cuts if count == 1 else (0, graph.shape[0])
        return cls(graph.adjacency, graph.transpose, cuts, count)

    @classmethod
    def joined(cls, graphs: Sequence["Stack"]) -> Self:
        """Small graphs that are in memory and have the same nodes, which need no sorting."""
        adjacency = transpose = _along_diagonal([graph.adjacency for graph in graphs])
        if any(graph.directed for graph in graphs):
            transpose = _along_diagonal([graph.transpose for graph in graphs])
        return cls(adjacency, transpose, (0, adjacency.shape[0]), len(graphs))

    @property
    def directed(self) -> bool:
        return self.transpose is not self.adjacency

    @property
    def in_memory(self) -> bool:
        return isinstance(self.adjacency.indices, np.ndarray)

    def tamed(self) -> Self:
        """With the weights log(1 + w / median), each graph by its own median."""
        if self.adjacency.weights is None:
            return self
        n = self.adjacency.shape[0] // self.count
        samples = zip(
            *self.adjacency.map(partial(_samples, n, self.count), self.row_cuts), strict=True
        )
        pooled = (np.concatenate(sample) for sample in samples)
        medians = np.array(
            [np.median(sample) if len(sample) else 1 for sample in pooled], np.float32
        )
        adjacency = transpose = _Tamed(**self.adjacency.arguments(), medians=medians)
        if self.directed:
            transpose = _Tamed(**self.transpose.arguments(), medians=medians)
        return replace(self, adjacency=adjacency, transpose=transpose)


@dataclass(frozen=True, eq=False)
class Cohort:
    names: list[str]
    nodes: pa.Table
    stacks: list[Stack]
    """The graphs, in the order of ``names``."""
    subjects: list[str] | None = None
    """Whom each graph is of, where a manifest has said."""
    inputs: tuple[str, ...] = ()
    """Where the graphs and their tables were read from. No output replaces them."""
    grid: VoxelGrid | None = None
    grayordinates: Grayordinates | None = None

    @property
    def directed(self) -> bool:
        return any(stack.directed for stack in self.stacks)

    def each(self) -> Iterator[tuple[Stack, slice]]:
        """Each stack, and where its graphs stand among all."""
        first = 0
        for stack in self.stacks:
            yield stack, slice(first, first := first + stack.count)

    def components(self) -> np.ndarray:
        """Each node's component in the union of the graphs, from 0 by falling size."""
        from dblock.graph.union_find import join_forest

        roots = np.arange(n := len(self.nodes), dtype=np.int32)
        for stack in self.stacks:
            labels = connected_components(stack.adjacency, stack.row_cuts)
            firsts = (np.unique(labels, return_index=True)[1] % n).astype(np.int32)
            for forest in firsts[labels].reshape(stack.count, n):
                join_forest(roots, forest)
            if not roots.any():
                break
        return number_by_size(roots)

    def tamed(self) -> Self:
        return replace(self, stacks=[stack.tamed() for stack in self.stacks])

    def __str__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        weighted = ", weighted" * any(stack.adjacency.weights is not None for stack in self.stacks)
        return f"{len(self.names):,} graphs on {len(self.nodes):,} nodes, {kind}{weighted}"


def reserve_cohort(
    count: int, width: int = COMPONENTS, k: int = USUAL_CLUSTERS, matrices: int = 0
) -> None:
    """Leave room for what a fit holds of ``count`` graphs, or refuse the job.

    It holds their scores on ``width`` vectors, their weights between ``k`` clusters, any
    ``matrices`` (in bytes), and first the tests' copies and then the distances. Readers call this
    once they know the count, so that a refusal is early and its figure is enough for the fit too.
    """
    passing = max(8 * count, 56 * k**2 + TEST_BYTES)
    held = count * (8 * width**2 + 8 * k**2 + passing + TABLE_BYTES) + matrices
    current_job().reserve(Workload(MOST_STACKED_ROWS, LATE_IMPORTS + STACK_TASK_BYTES, held=held))
    current_job().hold(held)


def stackable(entries: Sequence[int], n: int) -> Iterator[range]:
    """Runs of graphs that fit in one stack. Each has n nodes, and its number of ``entries``."""
    first = held = 0
    for number, count in enumerate(entries):
        is_full = held + count > csr.SLAB_WORK // 2 or (number - first + 1) * n > MOST_STACKED_ROWS
        if is_full and number > first:
            yield range(first, number)
            first, held = number, 0
        held += count
    yield range(first, len(entries))


def _along_diagonal(matrices: Sequence[Csr]) -> Csr:
    n = matrices[0].shape[0]
    blocks = [matrix.slab(0, n) for matrix in matrices]
    indptr = np.cumsum(np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)]))
    indices = np.concatenate([block.indices + number * n for number, block in enumerate(blocks)])
    weights = None
    if any(block.weights is not None for block in blocks):
        weights = np.concatenate([block.to_scipy(n).data for block in blocks])
    return Csr((len(blocks) * n,) * 2, indptr, indices, weights)


def _samples(n: int, count: int, slab: Slab) -> list[np.ndarray]:
    """Some magnitudes of the weights that each graph of a stack has in a slab."""
    bounds = _first_entries(slab, n, count)
    return [spaced_sample(np.abs(part)) for part in np.split(slab.to_scipy().data, bounds[1:-1])]


def _first_entries(slab: Slab, n: int, count: int) -> np.ndarray:
    """Where each graph's entries begin in a slab, and then where the last one's end."""
    return slab.indptr[(n * np.arange(count + 1) - slab.first_row).clip(0, slab.n_rows)]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Tamed(Csr):
    """This is no `transform`, whose slabs a job would keep in memory for every graph."""

    medians: np.ndarray

    def slab(self, start: int, stop: int) -> Slab:
        slab, count = super().slab(start, stop), len(self.medians)
        if slab.weights is None:  # A pass may ask for the entries alone.
            return slab
        units = np.repeat(
            self.medians, np.diff(_first_entries(slab, self.shape[0] // count, count))
        )
        return replace(slab, weights=logarithms(slab.weights, units))
