"""Matrices in Zarr and HDF5: plain arrays, AnnData's encodings, and MATLAB's version 7.3."""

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

NEIGHBOURS = "obsp/connectivities"
DEEPEST = 8  # Groups can link to themselves.


@dataclass(frozen=True)
class _Matrix:
    shape: tuple[Any, ...]
    compressed: arrays.Compressed | None = None
    transposed: bool = False


def read_hdf5(file: File, options: Options) -> Source:
    return _read(partial(_open_hdf5, file.unpacked()), options, file.name)


def hdf5_stacks(file: File) -> dict[str, np.ndarray]:
    """The arrays of three dimensions, in memory, with MATLAB's axes in MATLAB's order."""
    with _open_hdf5(file.unpacked()) as root:
        found = {name: own for name, own in _matrices(root["/"], "") if len(own.shape) == 3}
        return {n: root[n][:].T if own.transposed else root[n][:] for n, own in found.items()}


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
            h5py.File(file.url if files.is_local(file.url) else stream, "r") as root,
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
        found = dict(_matrices(top, ""))
        is_anndata = not hasattr(top, "shape") and "obs" in top and "var" in top
        key = options.key or (NEIGHBOURS if is_anndata else None)
        name = arrays.choose_matrix({n: matrix.shape for n, matrix in found.items()}, key, where)
        matrix = found[name]
        ids = _annotated_ids(top, name) if is_anndata else []
        if matrix.compressed:
            parts = arrays.compressed_parts(opener, matrix.compressed, matrix.shape, where)
        else:
            arrays.check_not_edges(matrix.shape, options, where)
            path = name or "/"
            parts = arrays.dense_parts(opener, path, root[path], transposed=matrix.transposed)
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


def _annotated_ids(top: Any, name: str) -> list[Any]:
    """The ids of the observations, the variables or both, as the matrix has them."""
    group = name.partition("/")[0]
    axes = {"obsp": ["obs"], "varp": ["var"], "X": ["obs", "var"], "layers": ["obs", "var"]}
    sides = []
    for axis in axes.get(group, []):
        index = top[axis][_text(top[axis].attrs.get("_index", "index"))]
        index = index if hasattr(index, "shape") else index["values"]  # a nullable text column
        sides.append(ids_of([_text(label) for label in np.asarray(index[:]).tolist()]))
    return sides


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
