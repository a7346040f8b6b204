"""A file or an object to a `Graph`, and node tables to columns beside its nodes."""

import os
from dataclasses import replace
from typing import Any

from dblock.graph.build.entries import Entries
from dblock.graph.build.sorting import Rules
from dblock.graph.graph import Graph, build_graph
from dblock.graph.strongest import strongest_edges
from dblock.readers.dispatch import read
from dblock.readers.nodes.cells import Cells
from dblock.readers.nodes.extra_nodes import with_node_table
from dblock.readers.nodes.tables import Alignment, align_node_table, read_node_table
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.runtime.job import job, note
from dblock.storage import files, places, publishing
from dblock.storage.identity import Watch, watching

__all__ = ["Alignment", "align_node_table", "as_graph", "import_graph", "read_node_table"]


@job()
def as_graph(data: Any, **options: Any) -> Graph:
    """The graph in a store, a file or an object. A file is read into a temporary store.

    Parameters
    ----------
    data : Graph, path, URL, matrix, data frame, AnnData, or NetworkX or igraph graph
        A path names a store, a file in any format of docs/formats.md, or a folder or pattern of
        parts. A matrix is SciPy's, NumPy's or dask's, and a frame of edges pandas' or dask's.
    directed : bool, optional
        By default, what the file says; if it does not, whether some edge lacks its equal reverse.
    bipartite : bool
        Whether sources and targets are two sets of nodes.
    source, target, weight : str or int, optional
        Columns of an edge list, by name or by number from 1. ``weight="none"`` reads no weights.
    min_weight : float, optional
        Drop the pairs whose weights sum to less.
    strongest : int, optional
        Keep only each node's so many heaviest edges, and no loops or negative weights.
    nodes : path or data frame, optional
        A row a node. It adds node columns, and the nodes that have no edges.
    id_column : str or int, optional
        The column of ``nodes`` that holds the ids.
    key : str, optional
        Which matrix, sheet or relation to read from a file that holds several.
    format : {"edges", "matrix", "adjacency", "metis", "sif"}, optional
        What a text file is, where its content does not show it.
    decimal : {".", ","}, optional
        The decimal mark of a text file, where 1,234 could be read either way.

    Examples
    --------
    >>> as_graph([[0, 2, 0], [2, 0, 1], [0, 1, 0]])
    <Graph: 3 nodes, 2 edges, undirected, weighted>
    """
    return _graph(data, Options(**options), None, overwrite=False)


@job()
def import_graph(
    data: Any, store: files.Location, *, overwrite: bool = False, **options: Any
) -> Graph:
    """Write whatever `as_graph` reads, with the same options, as a store for `dblock.open_graph`.

    The store appears whole or not at all, and replaces another only with ``overwrite``. It never
    replaces one of its own inputs.
    """
    places.check_apart(store, data.url if isinstance(data, Graph) else data, options.get("nodes"))
    publishing.check_replaceable(store, overwrite=overwrite)
    return _graph(data, Options(**options), store, overwrite=overwrite)


def _graph(data: Any, options: Options, store: files.Location | None, *, overwrite: bool) -> Graph:
    with watching() as watch:
        if isinstance(options.nodes, str | os.PathLike):
            watch.add(options.nodes)
        if options.nodes is not None:  # first, so that a fault in it costs no long wait
            options = replace(
                options, nodes=Cells.of(options.nodes, options.decimal, options.id_column)
            )
        source = read(data, options, watch)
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
    if isinstance(source, Graph):
        if store is None and _meets(source, options):
            return source
        source = Source.of_graph(source)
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
            min_weight=options.min_weight,
            triangle=source.triangle,
            cells=source.cells,
        ),
        overwrite=overwrite,
        expected_entries=source.expected_entries,
        check=watch.check,
    )
    if source.scratch:
        files.remove(source.scratch)
    return graph


def _meets(graph: Graph, options: Options) -> bool:
    return (
        (graph.bipartite or (not options.bipartite and options.directed in (None, graph.directed)))
        and (options.min_weight is None or options.min_weight <= graph.totals.lightest)
        and options.nodes is None
    )


def _two_sided(source: Source) -> Source:
    """A square matrix, with each node once as a row and once as a column."""
    source = replace(source, sides=[source.sides[0]] * 2)
    return source.changed(_both_ways, mirror=False) if source.mirror else source


def _both_ways(entries: Entries) -> Entries:
    return Entries.join([entries, entries[entries.rows != entries.columns].transposed()])
