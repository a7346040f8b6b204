"""A cohort from one table of edges, in which a column names each edge's graph."""

from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.build.batches import graph_numbers
from dblock.graph.build.entries import Entries, Part
from dblock.graph.cohort import Cohort, Stack, reserve_cohort, stackable
from dblock.graph.nodes import numbered_nodes
from dblock.readers.building import built
from dblock.readers.cohorts.direction import undirected_if_listed_once
from dblock.readers.cohorts.listing import shown_names, without_totals
from dblock.readers.cohorts.members import BIPARTITE_REFUSAL
from dblock.readers.dispatch import read
from dblock.readers.nodes.extra_nodes import with_node_table
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.runtime.job import unnoted
from dblock.storage import files
from dblock.storage.identity import Watch


def cohort_of_table(data: Any, options: Options, watch: Watch, weights: str) -> Cohort:
    """The table is read and its nodes are numbered once. Then each stack takes its own edges."""
    if isinstance(data, list | tuple):
        if len(data) != 1:
            raise InputError("--by parts one table. For a table in parts, give a quoted pattern.")
        data = data[0]
    source = read(data, options, watch)
    if not (isinstance(source, Source) and source.numbering and source.numbering.batches[0].graphs):
        raise InputError("--by names a column of a table of edges, and this is none. Leave it out.")
    if source.bipartite:
        raise InputError(
            f"{BIPARTITE_REFUSAL.format('this table')} Say --directed or --undirected."
        )
    batches, counts = source.numbering.batches, Counter[str]()
    if options.nodes is not None:
        source = with_node_table(source, options.nodes, options.id_column)
    for batch in batches:
        counts.update(batch.graphs)

    names, n, stacks = without_totals(list(counts)), source.shape[0], list[Stack]()
    reserve_cohort(len(names))
    runs = list(stackable([2 * counts[name] for name in names], n))
    if weights == "rank":  # Ranks are taken within a matrix.
        runs = [range(number, number + 1) for number in range(len(names))]
    for run in runs:
        firsts = {names[number]: n * (number - run.start) for number in run}
        parts: list[Part] = [
            partial(
                _of_graphs, part, batch.url, np.array([firsts.get(g, -1) for g in batch.graphs])
            )
            for part, batch in zip(source.parts, batches, strict=True)
            if firsts.keys() & batch.graphs.keys()
        ]
        stacked = Source(parts, [numbered_nodes((n * len(run),) * 2)], source.directed)
        with unnoted() if stacks else nullcontext():
            graph = built(stacked, replace(options, nodes=None, id_column=None), watch)
        stacks.append(Stack.of(graph.with_weights(weights), len(run)))
    if source.scratch:
        files.remove(source.scratch)
    cohort = Cohort(shown_names(names), source.nodes, stacks)
    return cohort if options.directed or source.directed else undirected_if_listed_once(cohort)


def _of_graphs(part: Part, url: str, firsts: np.ndarray) -> Iterator[Entries]:
    """A batch's edges, each moved to its graph's first row. The first row -1 drops them."""
    (entries,), shifts = part(), firsts.astype(np.int32)[graph_numbers(url)]
    entries, shifts = entries[shifts >= 0], shifts[shifts >= 0]
    yield Entries(entries.rows + shifts, entries.columns + shifts, entries.weights)
