"""The graph among some of a graph's nodes."""

from functools import partial

import numpy as np
import pyarrow as pa

from dblock.graph.build.builder import build_matrices, parts_of
from dblock.graph.build.entries import Entries
from dblock.graph.matrices import Matrices
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job, job


@job()
def submatrices(graph: Matrices, keep: np.ndarray, nodes: pa.Table) -> Matrices:
    """Write the kept ``nodes``, in their order, and the edges among them to a temporary store."""
    sides = np.split(keep, [graph.shape[0]]) if graph.bipartite else [keep, keep]
    rows, columns = (np.where(side, np.cumsum(side) - 1, -1).astype(np.int32) for side in sides)
    send = current_job().broadcast
    return build_matrices(
        parts_of(graph.adjacency, partial(_renumber, send(rows), send(columns))),
        (int(sides[0].sum()), int(sides[1].sum())),
        nodes,
        bipartite=graph.bipartite,
        directed=graph.directed or None,
        expected_entries=graph.adjacency.n_entries,
    )


def _renumber(rows: Vector, columns: Vector, entries: Entries) -> Entries:
    moved = Entries(rows[entries.rows], columns[entries.columns], entries.weights)
    return moved[(moved.rows >= 0) & (moved.columns >= 0)]
