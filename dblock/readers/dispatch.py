"""Which reader a location or an object needs. A file's content decides, seldom its name."""

import os
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.graph import Graph, open_graph
from dblock.graph.in_memory import graph_from_matrix
from dblock.graph.statistics import no_edges
from dblock.readers.edges import attribute_list
from dblock.readers.edges.edge_list import read_edge_list
from dblock.readers.edges.frames import read_arrow, read_frame
from dblock.readers.edges.headers import header_judges
from dblock.readers.edges.parquet import read_parquet
from dblock.readers.inputs import File, find_files, is_on_web
from dblock.readers.matrices.arrays import check_not_edges
from dblock.readers.matrices.dask_arrays import read_dask_array
from dblock.readers.matrices.dense_text import read_dense_text
from dblock.readers.matrices.fsl import is_fsl, read_fsl
from dblock.readers.matrices.groups import read_hdf5, read_zarr
from dblock.readers.matrices.layout import heads_matrix, is_matrix
from dblock.readers.matrices.matlab import read_matlab
from dblock.readers.matrices.matrix_market import read_matrix_market
from dblock.readers.matrices.numpy_files import read_npy, read_npz
from dblock.readers.networks import gml
from dblock.readers.networks.graphml import list_graphml
from dblock.readers.networks.objects import list_igraph, list_networkx
from dblock.readers.networks.pajek import list_pajek
from dblock.readers.options import EDGE_LIST, TEXT, Options
from dblock.readers.source import Source
from dblock.readers.text.dialect import SPACES
from dblock.readers.text.lines import decoded_start
from dblock.readers.text.sniffing import sniff
from dblock.readers.vocabulary import KONECT
from dblock.runtime.job import current_job
from dblock.storage import files, manifest

_BINARY = {
    "Parquet": rb"PAR1",
    "npy": rb"\x93NUMPY",
    "HDF5": rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n",
    "MATLAB": rb"MATLAB 5.0 MAT",
    "a pickle, which dblock never loads": rb"\x80[\x02-\x05]",
    "a tar archive": rb".{257}ustar",
    "an old Excel workbook": rb"\xd0\xcf\x11\xe0",
    "an Arrow or Feather file": rb"ARROW1|FEA1",
}
_REMARKS = r"(\s*[%#].*\n)*+\s*"
_TEXT = {
    "Matrix Market": r"(?is).*%MatrixMarket\s+\w+\s+(coordinate|array)|\s*%+MatrixMarket",
    "GraphML": r"(?s)\s*<[?!\w].*<(\w+:)?graphml|\s*<(\w+:)?graphml|\s*<\?xml[^>]*>\s*<!DOCTYPE",
    "XML, but not GraphML": r"(?i)\s*<(\?xml|!doctype|html|gexf)",
    "Pajek": rf"(?i){_REMARKS}\*(vertices|network)\b",
    "a Graphviz drawing": rf'(?i){_REMARKS}(strict\s+)?(di)?graph\s*(\w+|"[^"]*")?\s*\{{',
    "JSON": r'\s*(\{\s*"|\[\s*[\[{])',
    "a pointer to a file in Git LFS": r"version https://git-lfs",
}
_READERS = {
    "npy": read_npy,
    "npz": read_npz,
    "HDF5": read_hdf5,
    "MATLAB": read_matlab,
    "Matrix Market": read_matrix_market,
    "FSL": read_fsl,
}
_LISTERS = {"GraphML": list_graphml, "GML": gml.list_gml, "Pajek": list_pajek}
_READ_HERE = (*_LISTERS, "MATLAB")  # by this process, and not by the workers


def read(data: Any, options: Options) -> Graph | Source:
    """A graph that is ready, which has met no option but those of its format, or a source."""
    if isinstance(data, str | os.PathLike):
        return _read_location(data, options)
    if isinstance(data, Graph):
        options.allow("a Graph")
        return data
    if isinstance(data, pa.Table):
        return read_arrow(data, options)
    if _is(data, "pandas", "DataFrame") or _is(data, "dask.dataframe", "DataFrame"):
        return read_frame(data, options)
    if _is(data, "dask.array", "Array"):
        return read_dask_array(data, options)
    if _is(data, "networkx", "Graph") or _is(data, "igraph", "Graph"):
        options.allow("a NetworkX or igraph graph", "weight")
        lister = list_networkx if _is(data, "networkx", "Graph") else list_igraph
        return lister(data).source(options)
    if not (hasattr(data, "shape") or isinstance(data, list | tuple)):
        raise InputError(
            f"A {type(data).__name__} is not a graph. Give a path, a matrix, a frame of edges, or "
            "a NetworkX or igraph graph."
        )
    options.allow("a matrix")
    if not hasattr(data, "tocsr"):
        try:
            data = np.asarray(data)
        except ValueError as error:
            raise InputError("The rows of this matrix differ in length.") from error
        check_not_edges(data.shape, options, "The array")
    return graph_from_matrix(data, directed=options.directed, bipartite=options.bipartite)


def _is(data: Any, module: str, name: str) -> bool:
    """An object of a library that nobody has imported cannot exist."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def _read_location(location: files.Location, options: Options) -> Graph | Source:
    kind = None if is_on_web(location) else _folder_kind(files.absolute(location), options)
    if kind == "store":
        options.allow("a store")
        return open_graph(location)
    if kind == "Zarr":
        url = files.absolute(location)
        for root in {"zarr.json", ".zarray", ".zgroup"}.intersection(files.names_in(url)):
            current_job().require_visible(f"{url}/{root}", "store")
        return read_zarr(url, options)
    parts = find_files(location)
    kinds = {file: _kind(file) for file in map(_inside_zip, parts)}
    parts = [file for file, own in kinds.items() if own != "empty"]
    if not parts:
        raise no_edges()
    kind = kinds[parts[0]]
    for file in parts[1:]:
        if kinds[file] != kind or kind not in ("Parquet", "text", "NetworkX"):
            raise InputError(
                f"{parts[0].name} ({kind}) and {file.name} ({kinds[file]}) are not parts of one "
                "edge list. Name one file, or a pattern that matches only the parts."
            )
    return _read_files(kind, parts, options)


def _read_files(kind: str, parts: list[File], options: Options) -> Source:
    if kind not in _READ_HERE:
        for file in parts[0], parts[-1]:
            current_job().require_visible(file.url, "file")
    if kind in _READERS:
        return _READERS[kind](parts[0], options)
    if kind in _LISTERS:
        options.allow(f"a {kind} file", "weight")
        return _LISTERS[kind](parts[0]).source(options)
    if kind == "Parquet":
        return read_parquet(parts, options)
    if kind == "NetworkX":
        return attribute_list.read_attribute_list(parts, options)
    if kind == "text":
        return _read_delimited(parts, options)
    raise InputError(
        f"{parts[0].name} is {kind}. Unpack it, or save the graph as CSV, Parquet, Matrix Market "
        "or GraphML."
    )


def _read_delimited(parts: Sequence[File], options: Options) -> Source:
    options.allow("delimited text", *EDGE_LIST, *TEXT)
    judges = header_judges(options)
    if options.format != "edges":
        judges.insert(1, heads_matrix)
    is_konect = KONECT.match(decoded_start(parts[0].start()).partition("\n")[0])
    table = sniff(parts[0], judges, SPACES if is_konect else None)
    if len(parts) == 1 and is_fsl(table, options):
        return read_fsl(parts[0], options)
    if not is_matrix(table, options):
        return read_edge_list(table, parts[1:], options)
    if len(parts) > 1:
        raise InputError(
            f"{table.name} looks like a whole matrix, and one of {len(parts)} files. Name one "
            "file; or if they are parts of an edge list, say --format edges."
        )
    return read_dense_text(table, options)


def _folder_kind(url: str, options: Options) -> str | None:
    """Whether a location is a store, whole or not, or some other Zarr array or group."""
    filesystem, path = files.locate(url)
    if filesystem.isfile(path):
        return None

    def has(*names: str) -> bool:
        return any(filesystem.exists(f"{path}/{name}") for name in names)

    facts = manifest.attributes(url)
    if has("adjacency_degrees") or str((facts or {}).get("format")).startswith("dblock"):
        return "store"
    if has("adjacency/indptr") and options.key is None:
        return "store"
    if facts is not None or has(".zarray", ".zgroup"):
        return "store" if len(filesystem.ls(path)) == 1 and facts == {} and not has("c") else "Zarr"
    return "store" if path.endswith(".zarr") else None


def _inside_zip(file: File) -> File:
    if file.compression != "zip":
        return file
    members = file.members()
    return (
        file if members and all(name.endswith(".npy") for name in members) else file.only_member()
    )


def _kind(file: File) -> str:
    if file.compression == "zip" and file.member is None:
        return "npz"
    start = file.start()
    for kind, magic in _BINARY.items():
        if re.match(magic, start, re.DOTALL):
            return kind
    text = re.sub(r"\r\n?", "\n", decoded_start(start))
    if not text.strip() and len(start) < 4096:
        return "empty"
    if "\0" in text.partition("\n")[0] or text.count("\0") > 8:
        return (
            "MATLAB" if file.name.lower().endswith(".mat") else "a binary file of no known format"
        )
    for kind, pattern in _TEXT.items():
        if re.match(pattern, text):
            return kind
    if gml.OPENING.search(text):
        return "GML"
    if attribute_list.delimiter_in(text):
        return "NetworkX"
    name = (file.member or file.name).lower()
    if re.search(r"\.dot(\.\w+)?$", name):
        return "a Graphviz drawing" if re.search(r"(?i)graph\b[^{]*\{", text) else "FSL"
    return "Matrix Market" if re.search(r"\.mtx(\.\w+)?$", name) else "text"
