"""Which reader a location or an object needs."""

import os
import re
import sys
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.graph import Graph, open_graph
from dblock.graph.statistics import no_edges
from dblock.readers import formats
from dblock.readers.edges.adjacency import lists_neighbours
from dblock.readers.edges.frames import read_arrow, read_frame
from dblock.readers.inputs import File, find_files
from dblock.readers.matrices.arrays import check_not_edges
from dblock.readers.matrices.groups import read_zarr
from dblock.readers.matrices.numbered import is_metis
from dblock.readers.matrices.objects import read_anndata, read_dask_array, read_matrix
from dblock.readers.networks.objects import read_igraph, read_networkx
from dblock.readers.options import EDGE_LIST, Options
from dblock.readers.points.matrices import as_points
from dblock.readers.points.tables import read_point_table
from dblock.readers.source import Source
from dblock.readers.text.lines import decoded_start
from dblock.readers.text.signatures import NESTED_ARCHIVE, Format, binary_format, format_by_ending
from dblock.runtime.job import current_job
from dblock.storage import files, manifest, web
from dblock.storage.identity import Watch

_FRAME = Format("a data frame", read_frame, (*EDGE_LIST, "format"), is_table=True)
_OBJECTS = {
    ("pyarrow", "Table"): Format("an Arrow table", read_arrow, EDGE_LIST, is_table=True),
    ("pandas", "DataFrame"): _FRAME,
    ("dask.dataframe", "DataFrame"): _FRAME,
    ("dask.array", "Array"): Format("a matrix", read_dask_array),
    ("networkx", "Graph"): Format("a NetworkX graph", read_networkx, ("weight",)),
    ("igraph", "Graph"): Format("an igraph graph", read_igraph, ("weight",)),
    ("anndata", "AnnData"): Format("an AnnData", read_anndata, ("key",)),
    ("dblock.graph.graph", "Graph"): Format("a Graph", lambda graph, _: graph),
}


def read(data: Any, options: Options, watch: Watch | None = None) -> Graph | Source:
    """A source, or a ready graph to which only the options of its format have been applied."""
    if isinstance(data, str | os.PathLike):
        return _read_location(data, options, watch or Watch())
    for (module, name), kind in _OBJECTS.items():
        # An object of a library that nobody has imported cannot exist.
        if isinstance(data, getattr(sys.modules.get(module), name, ())):
            return _read_as(kind, data, options)
    if not (hasattr(data, "shape") or isinstance(data, list | tuple)):
        raise InputError(
            f"A {type(data).__name__} is not a graph. Give a path, a matrix, a frame of edges, an "
            "AnnData, or a NetworkX or igraph graph."
        )
    return _read_as(Format("a matrix", _read_array), data, options)


def _read_array(data: Any, options: Options) -> Graph | Source:
    if not hasattr(data, "tocsr"):
        try:
            data = np.asarray(data)
        except ValueError as error:
            raise InputError("The rows of this matrix differ in length.") from error
        check_not_edges(data.shape, options, "The array")
    return read_matrix(data, options)


def _read_as(kind: Format, data: Any, options: Options) -> Graph | Source:
    assert kind.read is not None
    if options.neighbors and kind.is_table:
        return read_point_table([data] if isinstance(data, File) else data, options)
    options.allow(kind.name, *kind.takes)
    if "neighbors" in kind.takes:
        return kind.read(data, options)
    source: Any = kind.read(data, options)
    if options.neighbors or getattr(source, "are_points", False):
        return as_points(source, options)
    if options.metric:
        raise InputError("--metric is between points. Say --neighbors 15 too, or leave it out.")
    return source


def _read_location(location: files.Location, options: Options, watch: Watch) -> Graph | Source:
    folder = folder_kind(files.absolute(location), options)
    if folder == "store":
        return _read_as(Format("a store", lambda store, _: open_graph(store)), location, options)
    watch.add(location)
    if folder == "Zarr":
        url = files.absolute(location)
        for root in {"zarr.json", ".zarray", ".zgroup"}.intersection(files.names_in(url)):
            current_job().require_visible(f"{url}/{root}", "store")
        return _read_as(Format("a Zarr matrix", read_zarr, ("key",)), url, options)
    recognitions = [recognised(file, options) for file in find_files(location)]
    kinds = {file: kind for file, kind in recognitions if kind}
    if not kinds:
        raise no_edges()
    (first, kind), *others = kinds.items()
    if kind.read is None:
        raise InputError(f"{first.name} is {kind.name}. {kind.cure}")
    for file, other_kind in others:
        if other_kind != kind or not kind.in_parts:
            raise InputError(
                f"{first.name} ({kind.name}) and {file.name} ({other_kind.name}) are not parts "
                "of one graph. Name one file, or a pattern that matches only the parts."
            )
    for file in () if kind.in_memory else (first, [*kinds][-1]):
        current_job().require_visible(file.url, "file")
    return _read_as(kind, list(kinds) if kind.in_parts else first, options)


def folder_kind(url: str, options: Options) -> str | None:
    """Whether a location is a store, whole or not, or some other Zarr array or group."""
    if web.is_url(url):
        return None if web.may_be_file(url) and not manifest.attributes(url) else "store"
    if files.container(url) != url:
        if re.search(r"\.zarr(/?::|\.zip$)", url):
            raise InputError(f"{files.redact(url)} is a store within an archive. Unpack it first.")
        return None
    if (kind := files.details(url).get("type")) != "directory":
        return "store" if kind is None and url.endswith(".zarr") else None

    def has(*names: str) -> bool:
        return any(files.details(f"{url}/{name}") for name in names)

    facts = manifest.attributes(url)
    if has("adjacency_degrees") or str((facts or {}).get("format")).startswith("dblock"):
        return "store"
    if has("adjacency/indptr") and options.key is None:
        return "store"
    if facts is not None or has(".zarray", ".zgroup"):
        return "store" if len(files.names_in(url)) == 1 and facts == {} and not has("c") else "Zarr"
    return "store" if url.endswith(".zarr") else None


def recognised(file: File, options: Options) -> tuple[File, Format | None]:
    """A file, or the only one in its zip archive, and its format. An empty one has none."""
    if file.is_archive and not _kind_of_archive(file):
        file = file.only_member()
    if file.is_archive:
        return file, _kind_of_archive(file) or NESTED_ARCHIVE
    start = file.start()
    if binary := binary_format(file, start, formats.BINARY):
        return file, binary
    text = re.sub(r"\r\n?", "\n", decoded_start(start))
    is_empty = not text.strip() and len(start) < 4096
    return file, None if is_empty else _kind_of_text(file, text, options)


def _kind_of_archive(file: File) -> Format | None:
    names = file.members()
    if names and all(name.endswith(".npy") for name in names):
        return formats.NPZ
    for kind in formats.BINARY:
        if kind.member and any(re.match(kind.member, name) for name in names):
            return kind
    return None


def _kind_of_text(file: File, text: str, options: Options) -> Format:
    for kind in formats.TEXTUAL:
        if kind.opening and re.match(kind.opening, text):
            return kind
    if options.format or options.names_columns:
        return formats.NAMED.get(options.format or "", formats.DELIMITED)
    if named := format_by_ending(file, formats.TEXTUAL):
        return named
    if is_metis(file, text):
        return formats.METIS
    return formats.ADJACENCY if lists_neighbours(file, text) else formats.DELIMITED
