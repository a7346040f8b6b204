"""A matrix in an object: a NumPy, SciPy or dask array, a pandas frame or an AnnData."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import numpy as np

from dblock.errors import InputError
from dblock.graph.arrow import arrow_column, load_columns, save_columns, to_arrow, to_numpy
from dblock.graph.build.entries import Entries
from dblock.graph.graph import Graph
from dblock.graph.ids import ids_of
from dblock.graph.in_memory import graph_from_matrix, widened
from dblock.graph.nodes import named
from dblock.readers.matrices.arrays import anndata_key, check_real, choose_matrix, dense_entries
from dblock.readers.matrices.names import with_names
from dblock.readers.matrices.numpy_files import spilled_parts
from dblock.readers.matrices.rectangular import checked
from dblock.readers.naming import name_two_kinds
from dblock.readers.options import Options
from dblock.readers.source import Source, check_distinct, parts_in_memory
from dblock.runtime.job import current_job


def read_matrix(matrix: Any, options: Options) -> Graph | Source:
    """A NumPy or SciPy matrix, which stays where it is."""
    if options.neighbors:
        return _spilled(matrix, None)
    if options.format == "neighbors" and isinstance(matrix, np.ndarray) and matrix.ndim == 2:
        check_real(matrix.dtype, "The array")
        rows, columns = matrix.nonzero()
        entries = Entries(rows, columns, matrix[rows, columns].astype(np.float64))
        return Source.of_matrix(parts_in_memory(entries), matrix.shape)
    graph = graph_from_matrix(matrix, directed=options.directed, bipartite=options.bipartite)
    if graph.bipartite and not options.bipartite:
        # Without a negative number to find, the first slab is sample enough.
        cuts = graph.row_cuts if graph.totals.lightest < 0 else graph.row_cuts[:2]
        for start, stop in pairwise(cuts):
            checked(graph.shape, Entries.of(graph.adjacency.slab(start, stop)))
    return graph


def read_dask_array(array: Any, options: Options) -> Source:
    """Compute each block once, into scratch."""
    if array.ndim != 2:
        raise InputError(f"An adjacency matrix has two dimensions, and this has {array.ndim}.")
    check_real(array.dtype, "The dask array")
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    tops, lefts = (np.cumsum([0, *sizes]).tolist() for sizes in array.chunks)
    spill, folder = dask.delayed(_spill), current_job().scratch.new("blocks")
    blocks = np.ndenumerate(array.to_delayed())
    spilled = dask.compute(
        *(spill(block, tops[i], lefts[j], f"{folder}/{i}-{j}") for (i, j), block in blocks)
    )
    return Source.of_matrix([partial(_load, urls) for urls in spilled], array.shape, scratch=folder)


def read_anndata(cells: Any, options: Options) -> Graph | Source:
    """A graph among its observations, or their points, with ``obs`` for the node columns."""
    matrices = {} if cells.X is None else {"X": cells.X}
    for group in "obsp", "obsm", "layers":
        matrices |= {f"{group}/{name}": matrix for name, matrix in getattr(cells, group).items()}
    key, are_points = anndata_key(matrices, options)
    name = choose_matrix({name: m.shape for name, m in matrices.items()}, key, "The AnnData")
    matrix = matrices[name]
    if not (are_points or name.startswith("obsp/")):
        raise InputError(f"{name} is no graph of the cells. For points, say --neighbors 15.")
    nodes = named(ids_of(cells.obs_names))
    check_distinct(nodes["node"], "The AnnData")
    for column, series in cells.obs.items():
        if column != "node":
            nodes = nodes.append_column(str(column), arrow_column(series))
    if are_points:
        return _spilled(matrix, nodes)
    return graph_from_matrix(matrix, nodes, directed=options.directed)


def read_matrix_frame(frame: Any, options: Options) -> Source:
    for dtype in frame.dtypes:
        check_real(dtype, "The data frame")
    dense = frame.to_numpy(np.float64, na_value=np.nan)
    rows, columns = dense.nonzero()
    source = Source(
        parts_in_memory(Entries(rows, columns, dense[rows, columns])), [], cells=dense.shape
    )
    sides = [ids_of(frame.index), ids_of(frame.columns)]
    # A cross table of two variables, such as users and films, may number both from 1.
    if name_two_kinds(str(frame.index.name), str(frame.columns.name)):
        options = replace(options, bipartite=True)
    return with_names(source, sides, options, "The data frame")


def _spilled(points: Any, nodes: Any) -> Source:
    points = points.to_memory() if hasattr(points, "to_memory") else points  # a backed AnnData's
    points = points if hasattr(points, "tocsr") else np.asarray(points)
    if points.ndim != 2 or not min(points.shape):
        raise InputError(f"Points are the rows of a matrix, and this has the shape {points.shape}.")
    check_real(points.dtype, "The matrix")
    sides = [named(to_arrow(np.arange(points.shape[0]))) if nodes is None else nodes]
    return Source(spilled_parts(points, "The points"), sides, cells=points.shape, are_points=True)


def _spill(block: Any, top: int, left: int, url: str) -> list[str]:
    if hasattr(block, "tocsr"):
        block = widened(block if hasattr(block, "format") else block.tocsr())
        batches: Any = [Entries(block.row + np.int64(top), block.col + np.int64(left), block.data)]
    else:
        batches = dense_entries(np.asarray(block), top, left)
    urls = []
    for number, entries in enumerate(batches):
        urls.append(f"{url}-{number}")
        save_columns(
            urls[-1], [to_arrow(a) for a in (entries.rows, entries.columns, entries.weights)]
        )
    return urls


def _load(urls: list[str]) -> Iterator[Entries]:
    for url in urls:
        yield Entries(*map(to_numpy, load_columns(url)))
