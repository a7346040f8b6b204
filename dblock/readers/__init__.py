"""A file or an object to a `Graph`, and node tables to columns beside its nodes."""

from typing import Any

from dblock.graph.graph import Graph
from dblock.readers.building import graph_of
from dblock.readers.nodes.tables import Alignment, align_node_table, read_node_table
from dblock.readers.options import Options
from dblock.runtime.job import job
from dblock.storage import files, outputs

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
    format : {"edges", "matrix", "adjacency", "neighbors", "metis", "sif"}, optional
        What a text file or a table is, where its content does not show it.
    decimal : {".", ","}, optional
        The decimal mark of a text file, where 1,234 could be read either way.
    reference : path, URL or nibabel image, optional
        For a tractogram, the image whose voxels are the nodes. A .trk or .trx has its own grid.
    voxel_size : float, optional
        In millimetres: a grid of this spacing over the same field of view.
    connect : {"pairs", "ends"}, optional
        Whether a streamline joins every two of its voxels, which is the default, or its two ends.
    streamline_weights : path or array, optional
        A number for each streamline, as SIFT2 writes them.
    mask : path, URL or nibabel image, optional
        The nodes are its voxels that are not 0, whether or not a streamline crosses them.
    neighbors : int, optional
        The rows are points, and each is joined to so many nearest. Brain time series are joined to
        their top 1% without it, and the cells of an AnnData that has no graph to 15.
    metric : {"euclidean", "cosine", "correlation"}, optional
        Between points. By default the first, and the last for brain time series.
    surface : path or pattern, optional
        The meshes on whose vertices the nodes lie, as GIFTI or FreeSurfer's files.

    Examples
    --------
    >>> as_graph([[0, 2, 0], [2, 0, 1], [0, 1, 0]])
    <Graph: 3 nodes, 2 edges, undirected, weighted>
    """
    return graph_of(data, Options(**options), None, overwrite=False)


@job()
def import_graph(
    data: Any, store: files.Location, *, overwrite: bool = False, **options: Any
) -> Graph:
    """Write whatever `as_graph` reads, with the same options, as a store for `dblock.open_graph`.

    The store appears whole or not at all, and replaces another graph store only with
    ``overwrite``. It never replaces one of its own inputs.
    """
    given = Options(**options)
    outputs.check_store(store, "graph", [data, given.nodes, *given.files], overwrite=overwrite)
    return graph_of(data, given, store, overwrite=overwrite)
