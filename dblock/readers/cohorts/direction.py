"""Cohorts of undirected graphs that list each pair of nodes once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dblock.graph.build.builder import build_matrices, parts_of
from dblock.graph.cohort import Cohort, Stack
from dblock.graph.csr import Slab
from dblock.graph.nodes import numbered_nodes
from dblock.runtime.job import current_job, note


def undirected_if_listed_once(cohort: Cohort) -> Cohort:
    """For a cohort whose direction nobody has stated.

    It is undirected if in each graph either no edge has a reverse, or every edge has an equal one.
    """
    if not cohort.directed:
        return cohort
    for stack in cohort.stacks:
        if stack.directed and _has_directed_graph(stack, len(cohort.nodes)):
            return cohort
    note(
        "Where a graph lists each pair once, no edge has a reverse, so the graphs are read as "
        "undirected. If their edges go one way, say --directed (directed=True)."
    )
    return replace(cohort, stacks=list(map(_undirected, cohort.stacks)))


def _has_directed_graph(stack: Stack, n: int) -> bool:
    sides = (side.readers(stack.row_cuts) for side in (stack.adjacency, stack.transpose))
    counts = current_job().map(partial(_count_reverses, n, stack.count), *sides)
    return bool(np.sum(counts, axis=0).all(axis=0).any())


def _count_reverses(
    n: int, count: int, read_sent: Callable[[], Slab], read_received: Callable[[], Slab]
) -> np.ndarray:
    """For each graph, its edges but loops that have a reverse, and those with no equal one."""
    slab = read_sent()
    sent, received = slab.to_scipy(n * count), read_received().to_scipy(n * count)
    counts = []
    for entries in sent.astype(bool).multiply(received.astype(bool)), sent != received:
        rows, columns = entries.nonzero()
        rows = rows + slab.first_row
        counts.append(np.bincount(rows[rows != columns] // n, minlength=count))
    return np.array(counts)


def _undirected(stack: Stack) -> Stack:
    if not stack.directed:
        return stack
    matrix = stack.adjacency
    folded = build_matrices(
        parts_of(matrix),
        matrix.shape,
        numbered_nodes(matrix.shape),
        directed=False,
        expected_entries=2 * matrix.n_entries,
    )
    return Stack.of(folded, stack.count)
