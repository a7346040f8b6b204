"""Whether a graph's edges have reverses, which methods that use direction need to know."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from dblock.errors import DblockWarning
from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.runtime.job import current_job


def check_direction(graph: Graph) -> bool:
    """Whether any edge but a loop has a reverse. If none has, warn that it may be an artefact."""
    if not graph.directed:
        return graph.symmetric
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


def pattern(slab: Slab) -> Any:
    """Which entries a slab has, as a SciPy matrix."""
    from scipy.sparse import csr_array

    arrays = np.ones(len(slab.indices), bool), slab.indices, slab.indptr
    return csr_array(arrays, shape=(slab.n_rows, np.iinfo(np.int32).max))


def _any_reversed(read_sent: Callable[[], Slab], read_received: Callable[[], Slab]) -> bool:
    sent = read_sent()
    both = pattern(sent).multiply(pattern(read_received())).tocoo()
    return bool((both.row + sent.first_row != both.col).any())
