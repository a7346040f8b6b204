"""Matrices in Zarr and HDF5: plain arrays, AnnData's encodings, and MATLAB's version 7.3."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.ids import ids_of
from dblock.graph.nodes import named
from dblock.readers.inputs import File
from dblock.readers.matrices import arrays
from dblock.readers.options import Options
from dblock.readers.source import Source, check_distinct
from dblock.storage import files

DEEPEST = 8  # Groups can link to themselves.


@dataclass(frozen=True)
class _Matrix:
    shape: tuple[Any, ...]
    compressed: arrays.Compressed | None = None
    transposed: bool = False


class _Uncollected:
    """A stream that reads with the garbage collector paused.

    h5py holds its lock while it waits for the thread that talks to the server. If that thread then
    freed any object of h5py's, it would wait for the lock for ever.
    """

    def __init__(self, stream: Any) -> None:
        self.stream, self.seek, self.tell = stream, stream.seek, stream.tell

    def read(self, size: int) -> bytes:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return self.stream.read(size)
        finally:
            if was_enabled:
                gc.enable()


def read_hdf5(file: File, options: Options) -> Source:
    return _read(partial(_open_hdf5, file.unpacked()), options, file.name)


def hdf5_stacks(file: File) -> dict[str, np.ndarray]:
    """The arrays of three dimensions, in memory, with MATLAB's axes in MATLAB's order."""
    with _open_hdf5(file.unpacked()) as root:
        stacks = {
            name: matrix for name, matrix in _matrices(root["/"], "") if len(matrix.shape) == 3
        }
        return {n: root[n][:].T if stack.transposed else root[n][:] for n, stack in stacks.items()}


def read_zarr(url: str, options: Options) -> Source:
    return _read(partial(_open_zarr, url), options, files.redact(url))


@contextmanager
def _open_hdf5(file: File) -> Iterator[Mapping[str, Any]]:
    try:
        import h5py
    except ImportError as error:
        raise InputError(
            f"{file.name} is an HDF5 file, which needs h5py: pip install h5py."
        ) from error
    try:
        with (
            file.open() as stream,
            h5py.File(file.url if files.is_local(file.url) else _Uncollected(stream), "r") as root,
        ):
            yield root
    except (OSError, KeyError) as error:
        raise file.damaged(error) from error


@contextmanager
def _open_zarr(url: str) -> Iterator[Mapping[str, Any]]:
    import zarr

    try:
        yield _Below(zarr.open(url, mode="r"))
    except InputError:
        raise
    except (ValueError, RuntimeError, KeyError) as error:  # as its codecs raise them
        raise InputError(f"{files.redact(url)} is damaged ({error}). Write it again.") from error


class _Below(dict):
    """A Zarr root, which may itself be the matrix, as arrays by name."""

    def __init__(self, root: Any) -> None:
        super().__init__({"/": root})

    def __missing__(self, name: str) -> Any:
        return self["/"][name]


def _read(opener: arrays.Opener, options: Options, where: str) -> Source:
    with opener() as root:
        top = root["/"]
        matrices = dict(_matrices(top, ""))
        is_anndata = not hasattr(top, "shape") and "obs" in top and "var" in top
        key, are_points = (
            arrays.anndata_key(matrices, options) if is_anndata else (options.key, False)
        )
        name = arrays.choose_matrix({n: matrix.shape for n, matrix in matrices.items()}, key, where)
        matrix = matrices[name]
        ids = _annotated_ids(top, name, matrix.shape, where) if is_anndata else []
        if matrix.compressed:
            parts = arrays.compressed_parts(opener, matrix.compressed, matrix.shape, where)
        else:
            if not are_points:
                arrays.check_not_edges(matrix.shape, options, where)
            path = name or "/"
            parts = arrays.dense_parts(opener, path, root[path], transposed=matrix.transposed)
    if are_points and ids and len(ids[0]) == matrix.shape[0]:
        check_distinct(ids[0], where)
        return Source(parts, [named(ids[0])], cells=matrix.shape, are_points=True)
    if not ids:
        return Source.of_matrix(parts, matrix.shape)
    if (len(ids[0]), len(ids[-1])) != matrix.shape:
        raise arrays.impossible(where)
    for side in ids:
        check_distinct(side, where)
    return Source(parts, [named(side) for side in ids], cells=matrix.shape)


def _matrices(node: Any, path: str) -> Iterator[tuple[str, _Matrix]]:
    facts, inside = dict(node.attrs), f"{path}/" if path else ""
    matlab = _text(facts.get("MATLAB_class", ""))
    if hasattr(node, "shape"):
        if len(node.shape or ()) >= 2 and node.dtype.kind in "biuf" and matlab != "char":
            # MATLAB stores by columns, so HDF5 shows the transpose.
            yield path, _Matrix(node.shape[:: -1 if matlab else 1], transposed=bool(matlab))
    elif "MATLAB_sparse" in facts:
        if "ir" in node:
            names = arrays.Compressed(f"{inside}jc", f"{inside}ir", f"{inside}data", True)
            yield path, _Matrix((int(facts["MATLAB_sparse"]), node["jc"].shape[0] - 1), names)
    elif not hasattr(node, "keys"):
        return
    elif all(name in node for name in ("indptr", "indices", "data")):
        layout = _text(
            facts.get("encoding-type", facts.get("h5sparse_format", facts.get("format", "csr")))
        )
        shape = (
            node["shape"][:] if "shape" in node else facts.get("shape", facts.get("h5sparse_shape"))
        )
        rows, columns = [node["indptr"].shape[0] - 1] * 2 if shape is None else map(int, shape)
        names = arrays.Compressed(
            f"{inside}indptr", f"{inside}indices", f"{inside}data", layout.startswith("csc")
        )
        yield path, _Matrix((rows, columns), names)
    elif path.count("/") < DEEPEST:
        for name in sorted(node.keys()):
            if not name.startswith("#") and (child := node.get(name)) is not None:
                yield from _matrices(child, inside + name)


def _annotated_ids(top: Any, name: str, shape: tuple[int, ...], where: str) -> list[Any]:
    """The ids of the observations, the variables or both, as the matrix has them."""
    group = name.partition("/")[0]
    if group == "uns":  # It may hold any matrix, and once held the graphs of the observations.
        ids = _index(top["obs"], where)
        return [ids] if shape == (len(ids), len(ids)) else []
    axes = {"obsp": ["obs"], "varp": ["var"], "X": ["obs", "var"], "layers": ["obs", "var"]}
    axes["obsm"] = ["obs"]
    return [_index(top[axis], where) for axis in axes.get(group, [])]


def _index(frame: Any, where: str) -> Any:
    """The index of one of AnnData's data frames, as ids."""
    if hasattr(frame, "shape"):  # Before version 0.7 it was an array of records, the index first.
        labels = frame[:][frame.dtype.names[0]] if frame.dtype.names else frame[:]
    else:
        labels = _labels(frame, _text(frame.attrs.get("_index", "index")), where)
    return ids_of([_text(label) for label in np.asarray(labels).tolist()])


def _labels(frame: Any, name: str, where: str) -> np.ndarray:
    """A column that is plain, categorical or nullable."""
    column = frame[name]
    if hasattr(column, "shape"):
        if "categories" not in column.attrs:
            return column[:]
        codes, categories = column[:], frame["__categories"][name][:]  # as version 0.7 wrote it
    elif "codes" in column:
        codes, categories = column["codes"][:], _labels(column, "categories", where)
    elif "values" in column:
        return column["values"][:]
    else:
        encoding = _text(column.attrs.get("encoding-type"))
        raise InputError(
            f"{where} encodes its names as {encoding}, which dblock does not read. Make the index "
            "plain text, with astype(str), and write it again."
        )
    if (codes < 0).any():
        raise InputError(f"{where} has a missing value among the names in its index. Fill it in.")
    return categories[arrays.check_within(codes, len(categories), where)]


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
