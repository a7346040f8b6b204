"""Whether a matrix's rows and columns, by their names, are one set of nodes or two."""

from dataclasses import replace
from functools import partial

import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.build.entries import Entries
from dblock.graph.ids import alike, as_ids, find, restored
from dblock.graph.nodes import named
from dblock.readers.matrices.layout import as_in_r, count_up
from dblock.readers.options import Options
from dblock.readers.source import Source, check_distinct
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job, note


def with_names(source: Source, sides: list[pa.Array], options: Options, where: str) -> Source:
    """One set of nodes if the rows and the columns are named alike, or only one of them is."""
    sides = list(map(restored, sides))
    for side in sides:
        check_distinct(side, where)
    rows, columns = alike(sides)
    note(f"Read a {len(rows):,} × {len(columns):,} matrix with named nodes.")
    order = find(columns, rows)
    labels, names = ([str(name) for name in side.to_pylist()] for side in sides)
    if options.bipartite:
        return replace(source, sides=[named(side) for side in sides])
    if len(rows) == len(columns) and (order < 0).any():
        if count_up(names) or list(map(as_in_r, names)) == list(map(as_in_r, labels)):
            return replace(source, sides=[named(sides[0])])
        if count_up(labels):
            return replace(source, sides=[named(sides[1])])
    if len(rows) != len(columns) or (order < 0).any():
        if (order < 0).all() or count_up(names) or count_up(labels):
            note("Its rows and its columns are different nodes, so it is bipartite.")
            return replace(source, sides=[named(side) for side in sides])
        if options.directed is None:
            raise InputError(
                f"{where} has rows and columns that are named alike, but only one side has "
                f"{min(set(labels) ^ set(names))}. Drop it, or use --directed or --undirected for "
                "one set of nodes, or --bipartite for two."
            )
        rows = pa.concat_arrays([rows, columns.filter(to_arrow(order < 0))])
    reorder = partial(_reordered, current_job().broadcast(find(columns, rows)))
    return source.changed(reorder, sides=[named(as_ids(rows))], cells=(len(rows), len(rows)))


def _reordered(order: Vector, entries: Entries) -> Entries:
    return replace(entries, columns=order[entries.columns])
