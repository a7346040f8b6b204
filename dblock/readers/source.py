"""What every reader gives: a matrix that waits to be built, and what its file says of it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self
from warnings import warn

import numpy as np
import pyarrow as pa

from dblock.errors import DblockWarning, InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.brain import Series, brain_of
from dblock.graph.build.batches import Batch, Edges, spill_edges
from dblock.graph.build.builder import MOST_NODES, parts_of
from dblock.graph.build.entries import BATCH_ENTRIES, TASK_BYTES, Entries, Part
from dblock.graph.build.numbering import Numbering, number_nodes
from dblock.graph.graph import Graph
from dblock.graph.grayordinates import Grayordinates
from dblock.graph.ids import alike, first_repeat
from dblock.graph.nodes import named
from dblock.graph.projection import factored
from dblock.graph.voxel_grid import VoxelGrid
from dblock.readers.text.table import Share
from dblock.runtime.job import current_job, note
from dblock.runtime.memory import Workload
from dblock.runtime.stops import check_stop

Reader = Callable[[], Iterable[Edges]]


@dataclass(frozen=True, eq=False)
class Source:
    parts: Sequence[Part]
    sides: Sequence[pa.Table]
    """The nodes; of a bipartite graph, its rows and then its columns."""
    directed: bool | None = None
    mirror: bool = False
    """Whether each entry stands for its reverse too."""
    expected_entries: int = 0
    numbering: Numbering | None = None
    """What gave the parts, if the nodes are in order of id, as further ones must then be."""
    keeps_alive: Any = None
    scratch: str | None = None
    """A folder that only the parts need."""
    triangle: bool = False
    cells: tuple[int, int] | None = None
    """These two are as in `dblock.graph.build.sorting.Rules`."""
    binary: bool = False
    """Whether a repeated pair counts once."""
    are_points: bool = False
    """Whether its rows are points, though the user has not said so."""
    grid: VoxelGrid | None = None
    grayordinates: Grayordinates | None = None
    series: Series | None = None
    streamlines: np.ndarray | None = None
    """Their weights, if the parts yield no edges, but which voxel each streamline crosses."""

    @property
    def bipartite(self) -> bool:
        return len(self.sides) == 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sides[0]), len(self.sides[-1])

    @property
    def nodes(self) -> pa.Table:
        ids = alike([side["node"] for side in self.sides])
        pairs = zip(self.sides, ids, strict=True)
        return pa.concat_tables(side.set_column(0, "node", column) for side, column in pairs)

    @classmethod
    def of_graph(cls, graph: Graph, *, as_edges: bool = True) -> Self:
        """Unless it is wanted ``as_edges``, a tractogram stays as its streamlines."""
        nodes, rows = graph.nodes, graph.shape[0]
        projection = None if as_edges else factored(graph.adjacency)
        matrix = projection.crossings if projection else graph.adjacency
        return cls(
            parts_of(matrix),
            [nodes[:rows], nodes[rows:]] if graph.bipartite else [nodes],
            directed=graph.directed or None,
            expected_entries=matrix.n_entries,
            keeps_alive=graph,
            **brain_of(graph),
            streamlines=np.asarray(projection.weights) if projection else None,
        )

    @classmethod
    def of_matrix(
        cls, parts: Sequence[Part], shape: tuple[int, int], first_id: int = 0, **facts: Any
    ) -> Self:
        """A matrix whose nodes have numbers for ids. One that is not square is bipartite."""
        check_size(shape)
        note(f"Read a {shape[0]:,} × {shape[1]:,} matrix; its nodes count from {first_id}.")
        sizes = shape[:1] if shape[0] == shape[1] else shape
        sides = [named(to_arrow(np.arange(n) + first_id)) for n in sizes]
        return cls(parts, sides, cells=shape, **facts)

    @classmethod
    def of_batches(cls, spilled: Iterable[list[Batch]], bipartite: bool, **facts: Any) -> Self:
        batches = [batch for some in spilled for batch in some]
        numbering, sides = number_nodes(batches, bipartite)
        entries = sum(batch.length for batch in batches)
        tables = [named(ids) for ids in sides]
        return cls(
            numbering.parts(), tables, expected_entries=entries, numbering=numbering, **facts
        )

    @classmethod
    def of_edges(
        cls, shares: Sequence[tuple[Reader, float]], bipartite: bool, **facts: Any
    ) -> Self:
        """Edges between ids. Each share is a function that yields some, and about how many."""
        readers = _grouped(shares)
        job = current_job()
        reserve_reading(scratch=sum(_spilled_bytes(*share) for share in shares))
        folder = job.scratch.new("edges")
        urls = [f"{folder}/{number}" for number in range(len(readers))]
        spilled = job.map(partial(_spill, bipartite), readers, urls, phase="Reading edges")
        return cls.of_batches(spilled, bipartite, scratch=folder, **facts)

    def changed(self, change: Callable[[Entries], Entries], **facts: Any) -> Self:
        parts = [partial(_changed, part, change) for part in self.parts]
        return replace(self, parts=parts, numbering=None, **facts)


def check_distinct(ids: pa.Array, where: str) -> None:
    if (again := first_repeat(ids)) is not None:
        raise InputError(f"{where} has two nodes called {again}. Give each an id of its own.")


def check_relations(relations: Sequence[str], key: str | None, where: str) -> None:
    """Refuse a ``key`` that is none of a file's relations, and warn if several will be added."""
    listed = ", ".join(relations[:12]) + (", …" if len(relations) > 12 else "")
    if key is not None and key not in relations:
        raise InputError(f"{where} has no relation {key}; it has {listed or 'none'}. Change --key.")
    if key is None and len(relations) > 1:
        warn(
            f"{where} has {len(relations):,} relations ({listed}), whose edges are added together. "
            "To read one, name it with --key.",
            DblockWarning,
            stacklevel=2,
        )


def check_size(shape: tuple[int, int]) -> None:
    """Refuse a declared size that the budget cannot hold, before anything is allocated for it."""
    if min(shape) < 0 or max(shape) > MOST_NODES:
        raise InputError(
            f"A matrix of {shape[0]:,} × {shape[1]:,} is past the limit of {MOST_NODES:,} nodes."
        )
    reserve_reading(max(shape))


def reserve_reading(nodes: int = 0, scratch: int = 0) -> None:
    current_job().reserve(Workload(nodes, TASK_BYTES, scratch=scratch))


def parts_in_memory(entries: Entries) -> list[Part]:
    """Entries that this process holds, in a form that any worker can read."""
    shared = map(current_job().share, (entries.rows, entries.columns, entries.weights))
    read = partial(_sliced, *shared)
    return [partial(read, start) for start in range(0, len(entries.rows), BATCH_ENTRIES)]


def _sliced(rows: Any, columns: Any, weights: Any, start: int) -> Iterator[Entries]:
    yield Entries(rows, columns, weights)[start : start + BATCH_ENTRIES]


def _grouped(shares: Sequence[tuple[Reader, float]]) -> list[list[Reader]]:
    """Small parts share a task, and so a batch: every batch adds to the cost of merging."""
    groups: list[list[Reader]] = []
    rows = 0.0
    for read, expected in shares:
        if not groups or rows + expected > BATCH_ENTRIES / 2:
            groups.append([])
            rows = 0
        groups[-1].append(read)
        rows += expected
    return groups


def _spilled_bytes(read: Reader, rows: float) -> int:
    """About the most that a share's batches take: as much as its text, or 32 bytes a row."""
    return read.lines.size if isinstance(read, Share) else int(32 * rows)


def _spill(bipartite: bool, readers: list[Reader], url: str) -> list[Batch]:
    return spill_edges(_until_stopped(readers), url, bipartite)


def _until_stopped(readers: list[Reader]) -> Iterator[Edges]:
    for read in readers:
        for edges in read():
            check_stop()
            yield edges


def _changed(part: Part, change: Callable[[Entries], Entries]) -> Iterator[Entries]:
    return map(change, part())
