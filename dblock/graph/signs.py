"""What negative weights mean: correlations, or a table that is no graph."""

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.build.builder import build_matrices, parts_of
from dblock.graph.build.entries import Entries
from dblock.graph.csr import Slab
from dblock.graph.matrices import Matrices
from dblock.graph.statistics import name_edge
from dblock.runtime.job import job, note


class NegativeWeightError(InputError):
    """Negative numbers whose meaning the user must settle."""


def not_a_graph(cause: str, other_cure: str) -> InputError:
    return NegativeWeightError(
        f"{cause}, so it looks like points or time series, and not a graph. To join each row to "
        "its nearest, say --neighbors 15, with --metric correlation for time series. "
        f"{other_cure}"
    )


@job()
def positive_matrices(graph: Matrices, nodes: pa.Table) -> Matrices:
    """Write the positive weights of an undirected graph to a temporary store."""
    if not any(graph.adjacency.map(_has_positive_edge, graph.row_cuts)):
        raise NegativeWeightError(
            "No edge between two nodes has a positive weight, and negative weights give no "
            "degrees. If they are negated distances or logarithms, turn them into similarities."
        )
    note(
        "The graph has negative weights, as a correlation matrix does, and only the positive ones "
        f"are used. For each node's strongest edges alone, say --strongest {_advised(graph)}."
    )
    parts = parts_of(graph.adjacency, _positive)
    return build_matrices(parts, graph.shape, nodes, expected_entries=graph.adjacency.n_entries)


@job()
def negative_weight(graph: Matrices, ids: pa.ChunkedArray) -> InputError:
    """The error that names a graph's first negative weight."""
    row, column, weight = next(filter(None, graph.adjacency.map(_first_negative, graph.row_cuts)))
    return NegativeWeightError(
        f"{name_edge(ids, row, column, graph.shape, graph.bipartite)} has the negative weight "
        f"{weight:g}, and this method needs degrees. Read the graph with --min-weight 0 to keep "
        f"the positive weights, or with --strongest {_advised(graph)} to keep each node's "
        "strongest edges."
    )


def _advised(graph: Matrices) -> int:
    return int(np.clip(graph.n_nodes // 10, 5, 100))


def _positive(entries: Entries) -> Entries:
    assert entries.weights is not None
    return entries[entries.weights > 0]


def _has_positive_edge(slab: Slab) -> bool:
    entries = _positive(Entries.of(slab))
    return bool((entries.rows != entries.columns).any())


def _first_negative(slab: Slab) -> tuple[int, int, float] | None:
    if slab.weights is None or not (negative := slab.weights < 0).any():
        return None
    entry = negative.argmax()
    return int(slab.rows()[entry]), int(slab.indices[entry]), float(slab.weights[entry])
