"""The graph among some of a graph's nodes."""

from functools import partial

import numpy as np
import pyarrow as pa

from dblock.graph.build.builder import build_matrices, parts_of
from dblock.graph.build.entries import Entries
from dblock.graph.matrices import Matrices
from dblock.graph.projection import factored
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job, job


@job()
def submatrices(graph: Matrices, keep: np.ndarray, nodes: pa.Table) -> Matrices:
    """Write the kept ``nodes``, in their order, and the edges among them to a temporary store."""
    sides = np.split(keep, [graph.shape[0]]) if graph.bipartite else [keep, keep]
    rows, columns = (np.where(side, np.cumsum(side) - 1, -1).astype(np.int32) for side in sides)
    projection, send = factored(graph.adjacency), current_job().broadcast
    matrix = projection.crossings if projection else graph.adjacency
    return build_matrices(
        parts_of(matrix, partial(renumbered, send(rows), None if projection else send(columns))),
        (int(sides[0].sum()), int(sides[1].sum())),
        nodes,
        bipartite=graph.bipartite,
        directed=graph.directed or None,
        expected_entries=matrix.n_entries,
        streamlines=np.asarray(projection.weights) if projection else None,
    )


def renumbered(rows: Vector, columns: Vector | None, entries: Entries) -> Entries:
    """Entries in new rows and perhaps new columns, less those that go to -1."""
    new_columns = entries.columns if columns is None else columns[entries.columns]
    moved = Entries(rows[entries.rows], new_columns, entries.weights)
    return moved[(moved.rows >= 0) & (moved.columns >= 0)]
