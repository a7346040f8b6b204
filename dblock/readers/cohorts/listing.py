"""The graphs that the user means: by a list, a pattern, a folder, a manifest or a stack."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.ids import TEXT
from dblock.readers import formats
from dblock.readers.cohorts.matrix_stacks import matrices_in, stack_in_file
from dblock.readers.dispatch import folder_kind, recognised
from dblock.readers.edges.arrow_files import open_columnar
from dblock.readers.inputs import File, find_files
from dblock.readers.naming import known_pairs
from dblock.readers.nodes.cells import Cells
from dblock.readers.options import Options
from dblock.readers.text.headers import spans
from dblock.readers.text.numbers import MISSING
from dblock.readers.text.sniffing import sniff
from dblock.readers.vocabulary import GRAPH_NAMES, squeezed
from dblock.runtime.job import note
from dblock.storage import files, places, web

_PATHS = ("graph", "path", "file", "filename")
# What spreadsheets, pandas and R call a margin. ALL in capitals is a diagnosis.
_TOTAL = re.compile(
    r"[Aa]ll|(?i:\(all\)|overall|((grand|group|cohort)[ _-]?)?(totals?|sum|mean|average|avg))"
)
_ENDINGS = re.compile(r"(\.\w{1,9})?(\.(gz|bz2|xz|zst|lz4|zip))?/?$")


@dataclass(frozen=True, eq=False)
class ListedGraph:
    name: str
    data: Any
    nodes: str | None = None
    subject: str | None = None


def listed_graphs(data: Any, options: Options) -> Iterable[ListedGraph]:
    """Nothing is read yet, but for a stack of matrices."""
    if isinstance(data, Mapping):
        return list(map(ListedGraph, shown_names(list(map(str, data))), data.values()))
    if _is_path(data):
        return _at_locations([data], options)
    if isinstance(data, list | tuple) and all(map(_is_path, data)):
        return _at_locations(data, options)
    if isinstance(data, np.ndarray) and data.ndim == 3:
        data = matrices_in(data, "The array")
    elif hasattr(data, "shape") or hasattr(data, "nodes") or not isinstance(data, Iterable):
        raise InputError(
            f"This {type(data).__name__} is no cohort. Give a list of graphs, a stack of matrices, "
            "or a table of edges whose column of graphs you name with --by."
        )
    listed = (ListedGraph(str(number), graph) for number, graph in enumerate(data))
    return list(listed) if isinstance(data, Sized) else listed


def graph_column(data: Any) -> str | None:
    """The one column that names graphs, if the data are one table of edges that has one."""
    data = data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    if _is_path(data):
        names = _header(file) if (file := _lone_file(data)) else []
        names = [] if _is_manifest(names) else names
    else:
        names = list(map(str, getattr(data, "column_names", getattr(data, "columns", []))))
    columns = [name for name in names if squeezed(name) in GRAPH_NAMES]
    return columns[0] if len(columns) == 1 else None


def listed_paths(locations: list[str]) -> list[str | None]:
    """The files that a manifest names, on which no output may land."""
    if len(locations) == 1 and (file := _lone_file(locations[0])) and _is_manifest(_header(file)):
        return [
            path for entry in _from_manifest(locations[0]) for path in (entry.data, entry.nodes)
        ]
    return []


def without_totals(names: list[str]) -> list[str]:
    """The graphs' names, but for one such as Total or mean, which sums up the others."""
    totals = [name for name in names if _TOTAL.fullmatch(name.strip())]
    if not totals or len(names) - len(totals) < 2:
        return names
    note(
        f"Left out the graph {', '.join(totals)}, whose name says that it sums up the others. To "
        "keep it, give it another name."
    )
    return [name for name in names if name not in totals]


def shown_names(names: list[str]) -> list[str]:
    """Names without the secrets of any URL. If only those told the URLs apart, numbers do."""
    shown = list(map(files.redact, names))
    if len(set(shown)) == len(set(names)):
        return shown
    return [f"{name}-{number}" for number, name in enumerate(shown)]


def stem(location: str) -> str:
    """A file's name, without its folders, its ending and any query."""
    name = re.split(r"[/\\]", files.redact(location).rstrip("/\\"))[-1]
    return _ENDINGS.sub("", name, count=1)


def texts_of(column: Any) -> list[str | None]:
    """A short column's cells, with None for a missing value such as NA. "none" may be a group."""
    cells = (cell and cell.strip() for cell in column.cast(TEXT).to_pylist())
    return [
        cell if cell and (cell not in MISSING or cell.lower() == "none") else None for cell in cells
    ]


def _at_locations(locations: Any, options: Options) -> list[ListedGraph]:
    if len(locations) == 1 and (file := _lone_file(locations[0])):
        if _is_manifest(_header(file)):
            return _from_manifest(os.fspath(locations[0]))
        if (matrices := stack_in_file(file, options)) is not None:
            return [ListedGraph(str(number), matrix) for number, matrix in enumerate(matrices)]
    paths = [
        path for given in locations for path in _expanded(os.fspath(given), len(locations) == 1)
    ]
    kept = set(without_totals(names := _names(paths)))
    return [
        ListedGraph(name, path) for name, path in zip(names, paths, strict=True) if name in kept
    ]


def _expanded(location: str, is_alone: bool) -> list[str]:
    """A pattern's matches are graphs. So is what a folder holds, if nothing else is named."""
    if location == "-" or web.is_url(location):
        return [location]
    (filesystem, path), kind = files.locate(location), files.details(location).get("type")
    if kind == "directory" and is_alone and not folder_kind(files.absolute(location), Options()):
        paths = filesystem.ls(path, detail=False)
    elif kind is None and re.search(r"[*?[]", path):
        paths = filesystem.glob(path)
    else:
        return [location]
    if not (paths := sorted(entry for entry in paths if places.is_part(entry.rpartition("/")[2]))):
        raise InputError(f"There are no files in or matching {files.redact(location)}. Check it.")
    links = "".join(location.partition("::")[1:])
    return (
        paths
        if files.is_local(location)
        else [filesystem.unstrip_protocol(entry) + links for entry in paths]
    )


def _names(paths: list[str]) -> list[str]:
    """The files' stems. Where those repeat, as in 01/edges.csv, what differs in their paths."""
    shown = [path.replace("\\", "/") for path in shown_names(paths)]
    if max(Counter(stems := list(map(stem, shown))).values(), default=1) == 1:
        return stems
    parts = [path.rstrip("/").split("/") for path in shown]
    shared = set(parts[0]).intersection(*parts)
    return ["/".join(step for step in steps if step not in shared) or steps[-1] for steps in parts]


def _lone_file(location: files.Location) -> File | None:
    """A plain file, which can be read more than once."""
    if web.is_url(os.fspath(location)) or files.details(location).get("type") != "file":
        return None
    return find_files(location)[0]


def _header(file: File) -> list[str]:
    file, kind = recognised(file, Options(format="edges"))
    if kind is formats.DELIMITED:
        known = GRAPH_NAMES.union(_PATHS)
        try:
            table = sniff(
                file,
                [lambda row, below: bool(known & set(map(squeezed, row))) and spans(row, below)],
            )
        except InputError:  # Its own reader will say what is wrong.
            return []
        return list(table.names or [])
    if kind is None or not kind.in_parts:
        return []
    with open_columnar(file.unpacked()) as opened:
        return list(getattr(opened, "schema_arrow", opened.schema).names)


def _is_manifest(header: list[str]) -> bool:
    names = set(map(squeezed, header))
    is_known = names <= {*_PATHS, "scan", "name", "subject", "nodes", "atlas", ""}
    has_paths = {"scan", "graph"} <= names or bool(names & set(_PATHS[1:]))
    return bool(names & set(_PATHS)) and (is_known or has_paths) and not known_pairs(header)


def _from_manifest(location: str) -> list[ListedGraph]:
    cells = Cells.of(location, None, "graph")
    pairs = zip(cells.names, cells.columns, strict=True)
    columns = {squeezed(name): texts_of(column) for name, column in pairs}
    graphs: list[Any] = next((columns.pop(name) for name in _PATHS[::-1] if name in columns), [])
    if not graphs or not all(graphs):
        raise InputError(f"{cells.where} needs a row for each graph, with its path. Fill them in.")

    def beside(path: str | None) -> Any:
        is_whole = not path or "://" in path or os.path.isabs(path)
        return path if is_whole else f"{files.absolute(location).rpartition('/')[0]}/{path}"

    names = next(
        (columns[heading] for heading in ("scan", "name", "graph") if heading in columns),
        _names(graphs),
    )
    names = shown_names([name or stem(graph) for name, graph in zip(names, graphs, strict=True)])
    nodes, subjects = (columns.get(name, [None] * len(graphs)) for name in ("nodes", "subject"))
    return [
        ListedGraph(name, beside(graph), beside(table) or None, subject or None)
        for name, graph, table, subject in zip(names, graphs, nodes, subjects, strict=True)
    ]


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)
