"""Whether a graph's edges have reverses, which methods that use direction need to know."""

import warnings
from collections.abc import Callable

from dblock.errors import DblockWarning
from dblock.graph.cohort import Stack
from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.runtime.job import current_job


def check_direction(graph: Graph | Stack) -> bool:
    """Whether any edge but a loop has a reverse. If none has, warn that it may be an artefact."""
    if not graph.directed:
        return graph.transpose is graph.adjacency
    sent, received = (side.readers(graph.row_cuts) for side in (graph.adjacency, graph.transpose))
    for part in slice(1), slice(1, None):  # The first slab usually settles it.
        if any(current_job().map(_any_reversed, sent[part], received[part])):
            return True
    warnings.warn(
        "No edge has a reverse, and this method uses direction. If the graph is undirected and "
        "lists each pair once, read it with --undirected (directed=False).",
        DblockWarning,
        stacklevel=2,
    )
    return False


def _any_reversed(read_sent: Callable[[], Slab], read_received: Callable[[], Slab]) -> bool:
    sent = read_sent()
    both = sent.to_scipy().astype(bool).multiply(read_received().to_scipy().astype(bool)).tocoo()
    return bool((both.row + sent.first_row != both.col).any())
