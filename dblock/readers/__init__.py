"""A file or an object to a `Graph`, and node tables to columns beside its nodes."""

from dataclasses import replace
from typing import Any

from dblock.graph.build.entries import Entries
from dblock.graph.build.sorting import Rules
from dblock.graph.graph import Graph, build_graph
from dblock.readers.dispatch import read
from dblock.readers.nodes.extra_nodes import with_node_table
from dblock.readers.nodes.tables import Alignment, align_node_table, read_node_table
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.runtime.job import job, note
from dblock.storage import files, publishing

__all__ = ["Alignment", "align_node_table", "as_graph", "import_graph", "read_node_table"]


@job()
def as_graph(data: Any, **options: Any) -> Graph:
    """The graph in a store, a file or an object. A file is read into a temporary store.

    Parameters
    ----------
    data : Graph, path, URL, matrix, data frame, or NetworkX or igraph graph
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
    nodes : path or data frame, optional
        A row a node. It adds node columns, and the nodes that have no edges.
    key : str, optional
        Which matrix to read from a file that holds several.
    format : {"edges", "matrix"}, optional
        What a table of numbers is, where it could be either.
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

    The store appears whole or not at all, and replaces another only with ``overwrite``.
    """
    publishing.check_replaceable(store, overwrite=overwrite)
    return _graph(data, Options(**options), store, overwrite=overwrite)


def _graph(data: Any, options: Options, store: files.Location | None, *, overwrite: bool) -> Graph:
    table = (
        None if options.nodes is None else read_node_table(options.nodes, decimal=options.decimal)
    )
    source = read(data, options)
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
    if table is not None:
        source = with_node_table(source, table)
    if options.directed is None and source.directed is not None and not source.bipartite:
        note(f"The input says that the graph is {'' if source.directed else 'un'}directed.")
    graph = build_graph(
        source.parts,
        source.shape,
        source.nodes,
        store,
        bipartite=source.bipartite,
        directed=source.directed if options.directed is None else options.directed,
        rules=Rules(mirror=source.mirror, min_weight=options.min_weight),
        overwrite=overwrite,
        expected_entries=source.expected_entries,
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
