"""Whether the direction of a graph's edges means anything, or only shows how they were listed."""

import warnings
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import DblockWarning
from dblock.graph.arrow import to_numpy
from dblock.graph.cohort import Stack
from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.linalg.product.slabs import slabs
from dblock.runtime.broadcast import Vector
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


def listed_once(graph: Graph) -> bool:
    """Whether all edges run one way in the ids' order, as when undirected pairs are listed.

    That is the nodes' own order, or the one in which n2 comes before n10.
    """
    lengths = to_numpy(pc.binary_length(graph.node_ids.cast(pa.large_string())))
    ways = slabs(graph.adjacency, graph.row_cuts).collect(_ways, current_job().broadcast(lengths))
    return not np.any(ways, axis=0).all()


def _ways(slab: Slab, lengths: Vector) -> list[bool]:
    """Whether any edge runs up, and any down, in each of the two orders."""
    steps = slab.indices - slab.rows()
    longer = lengths[slab.indices] - np.repeat(lengths[slab.span], np.diff(slab.indptr))
    by_length = np.where(longer, longer, steps)
    return [(way * order > 0).any() for way in (1, -1) for order in (steps, by_length)]


def _any_reversed(read_sent: Callable[[], Slab], read_received: Callable[[], Slab]) -> bool:
    sent = read_sent()
    both = sent.to_scipy().astype(bool).multiply(read_received().to_scipy().astype(bool)).tocoo()
    return bool((both.row + sent.first_row != both.col).any())
