"""Tables that are not square, and yet no bipartite graph: points, and lists of neighbours."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.build.entries import BATCH_ENTRIES, Entries, Part
from dblock.graph.nodes import named
from dblock.graph.signs import not_a_graph
from dblock.readers.source import Source
from dblock.runtime.job import current_job, note

FEWEST_ROWS = 8
FEWEST_POINTS, THIN, FULL = 50, 4, 0.75
FEWEST_NEIGHBOURS = 3
SAMPLED_ENTRIES = 20_000
NO_NEIGHBOUR = -1  # Faiss and UMAP fill a short row with it.


def checked(shape: tuple[int, int], entries: Entries) -> Entries:
    """Some entries of a table that the user has not called bipartite, if they could be edges."""
    if entries.weights is None:
        return entries
    table = "The table of {:,} × {:,}".format(*shape)
    if are_neighbours(entries[:SAMPLED_ENTRIES], shape):
        raise InputError(
            f"{table} holds only numbers of its own rows, as a search for nearest neighbours "
            "gives. If each row lists a node's neighbours, say --format neighbors; if the numbers "
            "are weights between rows and columns, say --bipartite."
        )
    if (entries.weights < 0).any():
        raise not_a_graph(
            f"{table} has negative numbers, and its rows and columns are not the same nodes",
            "If they are signed weights between two sets of nodes, say --bipartite.",
        )
    if _is_thin_and_full(entries[:SAMPLED_ENTRIES], shape):
        raise not_a_graph(
            f"{table} is thin and nearly full",
            "If the numbers are weights between rows and columns, say --bipartite.",
        )
    return entries


def _is_thin_and_full(entries: Entries, shape: tuple[int, int]) -> bool:
    """A bipartite graph lacks most of its possible edges, and points have all their coordinates."""
    if shape[0] < max(THIN * shape[1], FEWEST_POINTS) or len(entries.rows) < FEWEST_POINTS:
        return False
    spans = (int(np.ptp(side)) + 1 for side in (entries.rows, entries.columns))
    return len(entries.rows) >= FULL * math.prod(spans) and len(np.unique(_values(entries))) > 1


def are_neighbours(entries: Entries, shape: tuple[int, int]) -> bool:
    """Whether the weights are numbers of rows, many different ones, and none twice in a row."""
    values, (height, width) = entries.weights, shape
    if values is None or not FEWEST_NEIGHBOURS <= width < height:
        return False
    if not ((values >= NO_NEIGHBOUR) & (values <= height) & (values == values.round())).all():
        return False
    listed = np.column_stack([entries.rows, values])[values != NO_NEIGHBOUR]
    rows = len(np.unique(entries.rows))
    is_full = len(values) >= min((width - 1) * rows, SAMPLED_ENTRIES)
    is_varied = len(np.unique(values)) > 0.8 * min(rows, height)
    is_distinct = len(np.unique(listed, axis=0)) == len(listed)
    return rows >= FEWEST_ROWS and is_full and is_varied and is_distinct


def as_neighbours(table: Source) -> Source:
    """The graph in which node i has an edge to each other node that row i lists by its number."""
    if table.cells is None:
        raise InputError("--format neighbors is for a table of numbers. Leave it out.")
    height, width = table.cells
    counted = current_job().map(partial(_count, height), table.parts, phase="Checking neighbours")
    has_zero = sum(cells for cells, _ in counted) < height * width
    has_last = any(has_last for _, has_last in counted)
    if has_zero == has_last:
        raise InputError(
            f"The table lists {'both 0 and' if has_zero else 'neither 0 nor'} {height}, so its "
            "rows could count from 0 or from 1. Put each row's own number first in it."
        )
    first = int(has_last)
    note(f"Each row lists a node's neighbours, counted from {first}, so there is one set of nodes.")
    nodes = table.sides[0]
    if nodes["node"].combine_chunks().equals(to_arrow(np.arange(height))):
        nodes = named(to_arrow(np.arange(height) + first))
    source = table.changed(partial(_edges, first), sides=[nodes], cells=None, triangle=False)
    if first:
        return source
    starts = range(1, height, BATCH_ENTRIES)
    zeros = [partial(_to_node_0, at, min(at + BATCH_ENTRIES, height), width) for at in starts]
    return replace(source, parts=[*source.parts, *zeros])


def _values(entries: Entries) -> np.ndarray:
    return np.ones(len(entries.rows)) if entries.weights is None else entries.weights


def _count(height: int, part: Part) -> tuple[int, bool]:
    """How many cells are not 0, and whether one holds ``height``."""
    cells, has_last = 0, False
    for values in map(_values, part()):
        is_bad = (values < NO_NEIGHBOUR) | (values > height) | (np.floor(values) < values)
        if is_bad.any():
            raise InputError(
                f"The table holds {values[is_bad][0]:g}, which is the number of none of its "
                f"{height:,} rows. Give the neighbours' indices, and not their distances."
            )
        cells, has_last = cells + len(values), has_last or bool((values == height).any())
    return cells, has_last


def _edges(first: int, entries: Entries) -> Entries:
    targets = np.nan_to_num(_values(entries), nan=NO_NEIGHBOUR).astype(np.int32) - first
    edges = Entries(entries.rows, targets)[(targets >= 0) & (targets != entries.rows)]
    if first:
        return edges
    # A matrix's parts leave out its zeros. So every cell counts as an edge to node 0, in
    # `_to_node_0`, and here each cell that holds another number takes its edge back.
    rows = entries.rows[entries.rows > 0]
    return Entries.join([edges, Entries(rows, np.zeros_like(rows), np.full(len(rows), -1.0))])


def _to_node_0(start: int, stop: int, width: int) -> Iterator[Entries]:
    rows = np.arange(start, stop, dtype=np.int32)
    yield Entries(rows, np.zeros_like(rows), np.full(len(rows), float(width)))
