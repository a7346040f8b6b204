"""From what a reader gives to a `Graph`, by the user's options."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

from dblock.errors import InputError
from dblock.graph.brain import brain_of
from dblock.graph.build.entries import Entries
from dblock.graph.build.sorting import Rules
from dblock.graph.graph import Graph, build_graph
from dblock.graph.strongest import strongest_edges
from dblock.readers.brain.masks import with_mask
from dblock.readers.brain.surfaces import with_mesh
from dblock.readers.dispatch import read
from dblock.readers.edges.two_modes import with_two_modes
from dblock.readers.matrices.rectangular import as_neighbours, checked
from dblock.readers.nodes.cells import Cells
from dblock.readers.nodes.extra_nodes import with_node_table
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.spreadsheet_dates import check_no_dates
from dblock.runtime.job import note
from dblock.storage import files, places
from dblock.storage.identity import Watch, watching


def graph_of(
    data: Any, options: Options, store: files.Location | None, *, overwrite: bool
) -> Graph:
    if options.by is not None:
        raise InputError(
            "--by parts a table into a cohort, which is for dblock cohort (JointSpectral)."
        )
    inputs = places.origins(data, options.nodes, *options.files)
    with watching() as watch:
        options = with_node_cells(options, watch)  # first, so that a fault there costs no long wait
        source = understood(read(data, options, watch), options)
        if isinstance(source, Source) and options.directed is None:
            source = with_two_modes(source)
        graph = built(source, options, watch, store, overwrite)
    inputs = places.origins(graph, *inputs)
    return graph if inputs == graph.inputs else replace(graph, inputs=inputs)


def understood(source: Graph | Source, options: Options) -> Graph | Source:
    """Read a table of neighbours as that, and check that any other can be a bipartite graph."""
    if options.format == "neighbors":
        return as_neighbours(Source.of_graph(source) if isinstance(source, Graph) else source)
    if isinstance(source, Source) and source.bipartite and source.cells and not options.bipartite:
        return source.changed(partial(checked, source.shape))
    return source


def with_node_cells(options: Options, watch: Watch) -> Options:
    """The options with their node table read."""
    if isinstance(options.nodes, str | os.PathLike):
        watch.add(options.nodes)
    if options.nodes is None:
        return options
    return replace(options, nodes=Cells.of(options.nodes, options.decimal, options.id_column))


def built(
    source: Graph | Source,
    options: Options,
    watch: Watch,
    store: files.Location | None = None,
    overwrite: bool = False,
) -> Graph:
    for side in source.sides if isinstance(source, Source) else ():
        check_no_dates(side["node"])
    if options.strongest is None:
        return _built(source, options, watch, store, overwrite)
    whole = _built(source, options, watch, None, False)
    strongest = Source.of_graph(whole).changed(strongest_edges(whole, int(options.strongest)))
    return _built(strongest, Options(directed=whole.directed or None), Watch(), store, overwrite)


def _built(
    source: Graph | Source,
    options: Options,
    watch: Watch,
    store: files.Location | None,
    overwrite: bool,
) -> Graph:
    if options.directed is not None and (source.bipartite or options.bipartite):
        note(
            "The graph is bipartite, so its edges join rows to columns and have no other direction."
        )
    if options.surface is not None:
        mesh = with_mesh(source.grayordinates, source.nodes["node"], options.surface)
        source = replace(source, grayordinates=mesh, grid=None)
    if isinstance(source, Source) and source.series and source.grid and not source.keeps_alive:
        options = replace(options, mask=None)  # Only its voxels were read.
    if isinstance(source, Graph):
        if store is None and _meets(source, options):
            return source
        source = Source.of_graph(source, as_edges=options.changes_edges)
    elif source.streamlines is not None and options.changes_edges:
        source = Source.of_graph(_built(source, Options(), watch, None, False))
    if options.mask is not None:
        source = with_mask(source, options.mask)
    if options.bipartite and not source.bipartite:
        source = _two_sided(source)
    if options.nodes is not None:
        source = with_node_table(source, options.nodes, options.id_column)
    if options.directed is None and source.directed is not None and not source.bipartite:
        note(f"The input says that the graph is {'' if source.directed else 'un'}directed.")
    graph = build_graph(
        source.parts,
        source.shape,
        source.nodes,
        store,
        bipartite=source.bipartite,
        directed=source.directed if options.directed is None else options.directed,
        rules=Rules(
            mirror=source.mirror,
            binary=source.binary,
            min_weight=options.min_weight,
            triangle=source.triangle,
            cells=source.cells,
        ),
        overwrite=overwrite,
        expected_entries=source.expected_entries,
        check=watch.check,
        brain=None if source.bipartite else brain_of(source),
        streamlines=source.streamlines,
    )
    if source.scratch:
        files.remove(source.scratch)
    return graph


def _meets(graph: Graph, options: Options) -> bool:
    return (
        (graph.bipartite or (not options.bipartite and options.directed in (None, graph.directed)))
        and (options.min_weight is None or options.min_weight <= graph.totals.lightest)
        and options.nodes is None
        and options.mask is None
    )


def _two_sided(source: Source) -> Source:
    """A square matrix, with each node once as a row and once as a column."""
    source = replace(source, sides=[source.sides[0]] * 2)
    return source.changed(_both_ways, mirror=False) if source.mirror else source


def _both_ways(entries: Entries) -> Entries:
    return Entries.join([entries, entries[entries.rows != entries.columns].transposed()])
