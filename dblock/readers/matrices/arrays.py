"""Dense and compressed matrices that are read by slices: in NumPy files, Zarr or HDF5."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.build.entries import BATCH_ENTRIES, Entries, Part
from dblock.readers.options import Options
from dblock.readers.source import check_size
from dblock.runtime.job import current_job, note

THIN = 5
PCA = "obsm/X_pca"

Opener = Callable[[], AbstractContextManager[Mapping[str, Any]]]
"""Opens a file, on any worker, as arrays by name."""


@dataclass(frozen=True)
class Compressed:
    """The names of the arrays of a CSR matrix, or of a CSC one if ``by_columns``."""

    indptr: str
    indices: str
    data: str
    by_columns: bool = False


def choose_matrix(shapes: Mapping[str, tuple[int, ...]], key: str | None, where: str) -> str:
    """The matrix that the user names, or else the only one, or the only square one."""
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]
    if key is not None:
        wanted = key.strip("/")
        exact = [name for name in matrices if name == wanted]
        exact = exact or [name for name in matrices if name.endswith(f"/{wanted}")]
    else:
        exact = [name for name in matrices if min(shapes[name]) > 1]
        exact = [name for name in exact if shapes[name][0] == shapes[name][1]] or exact
    if not exact or (key is None and len(set(shapes[exact[0]])) > 1):
        _check_no_stack({n: s for n, s in shapes.items() if key in (None, n)}, where)
    if len(exact) == 1:
        if exact[0]:
            note(f"Read the matrix {exact[0]} of {where}.")
        return exact[0]
    if not matrices:
        raise InputError(
            f"{where} holds no matrix of numbers with two dimensions. Save the graph's adjacency "
            "matrix in it, as plain numbers."
        )
    listed = ", ".join(
        "{} ({:,} × {:,})".format(name, *shapes[name]) for name in (exact or matrices)[:20]
    )
    problem = "several matrices" if exact or key is None else f"no matrix {key}"
    raise InputError(f"{where} holds {problem}. Choose among {listed} with --key.")


def anndata_key(names: Collection[str], options: Options) -> tuple[str, bool]:
    """Which of an AnnData's matrices to read, and whether its rows are points."""
    key = options.key
    graphs = [name for name in names if name.startswith(("obsp/", "uns/neighbors/"))]
    graphs = [name for name in graphs if not name.endswith("distances")]  # Far is not strong.
    if key is None and graphs and not options.neighbors:
        usual = [name for name in graphs if name.endswith("/connectivities")]
        return (usual or graphs)[0] if usual or len(graphs) == 1 else "obsp/connectivities", False
    if key is None and not (options.neighbors or PCA in names):
        raise InputError(
            f"The AnnData has neither a graph in obsp nor {PCA}. Make one, as scanpy.pp.pca does; "
            "or say --neighbors 15 to join the rows of X, or name another matrix with --key."
        )
    key = key or (PCA if PCA in names else "X")
    return key, bool(options.neighbors) or f"obsm/{key.removeprefix('obsm/')}" in names


def _check_no_stack(shapes: Mapping[str, tuple[int, ...]], where: str) -> None:
    for name, shape in shapes.items():
        if len(shape) == 3 and len(set(shape)) < 3:
            raise InputError(
                f"{where} holds a stack of matrices, {name or 'an array'} of "
                f"{' × '.join(map(str, shape))}. Save one of them, or their mean; or give it "
                "to `dblock cohort`, which takes many graphs on the same nodes."
            )


def check_real(dtype: np.dtype, where: str) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{where} holds values of the type {dtype}, and weights are real numbers.")


def check_not_edges(shape: tuple[int, ...], options: Options, where: str) -> None:
    """Refuse an array so thin that it is likelier a list of edges than a bipartite graph."""
    if (
        len(shape) == 2
        and min(shape) in (2, 3)
        and max(shape) > THIN * min(shape)
        and not (options.bipartite or options.format or options.neighbors)
    ):
        raise InputError(
            f"{where} is {shape[0]:,} × {shape[1]:,}, like a list of edges. Give those as a data "
            "frame or as CSV; or if it is a matrix, say --bipartite. For points, say "
            "--neighbors 15; for the indices of their nearest neighbours, say --format neighbors."
        )


def dense_parts(opener: Opener, name: str, array: Any, *, transposed: bool = False) -> list[Part]:
    """A part for each tile of an array. Tiles follow its chunks, so that none is read twice."""
    check_size(array.shape)
    height, width = getattr(array, "chunks", None) or (1, array.shape[1])
    width = min(width * max(BATCH_ENTRIES // max(height * width, 1), 1), array.shape[1]) or 1
    height *= max(BATCH_ENTRIES // (height * width), 1)
    return [
        partial(
            _tile, opener, name, transposed, slice(top, top + height), slice(left, left + width)
        )
        for top in range(0, array.shape[0], height)
        for left in range(0, array.shape[1], width)
    ]


def dense_entries(tile: np.ndarray, top: int, left: int) -> Iterator[Entries]:
    step = max(BATCH_ENTRIES // max(tile.shape[1], 1), 1)
    for start in range(0, len(tile), step):
        rows, columns = tile[start : start + step].nonzero()
        weights = tile[start:][rows, columns].astype(np.float64)
        yield Entries(
            (rows + top + start).astype(np.int32), (columns + left).astype(np.int32), weights
        )


def compressed_parts(
    opener: Opener, names: Compressed, shape: tuple[int, int], where: str
) -> list[Part]:
    check_size(shape)
    major, minor = shape[::-1] if names.by_columns else shape
    with opener() as arrays:
        check_real(arrays[names.data].dtype, where)
        indptr = np.asarray(arrays[names.indptr][:], np.int64)
        stored = min(arrays[name].shape[0] for name in (names.indices, names.data))
    if (
        indptr.shape != (major + 1,)
        or indptr[0]
        or indptr[-1] > stored
        or (np.diff(indptr) < 0).any()
    ):
        raise impossible(where)
    cuts = [*range(0, indptr[-1], BATCH_ENTRIES), int(indptr[-1])]
    firsts = np.searchsorted(indptr, cuts, side="right") - 1
    read = partial(_run, opener, names, current_job().share(indptr), minor, where)
    return [
        partial(read, slice(*span), slice(a, b + 2))
        for span, (a, b) in zip(pairwise(cuts), pairwise(firsts.tolist()), strict=True)
    ]


def check_within(indices: np.ndarray, size: int, where: str) -> np.ndarray:
    if (
        indices.dtype.kind not in "iu"
        or indices.min(initial=0) < 0
        or indices.max(initial=0) >= size
    ):
        raise impossible(where)
    return indices.astype(np.int32)


def impossible(where: str) -> InputError:
    return InputError(f"{where} is damaged: its indices do not fit its shape. Write it again.")


def _tile(
    opener: Opener, name: str, transposed: bool, rows: slice, columns: slice
) -> Iterator[Entries]:
    with opener() as arrays:
        tile = np.asarray(arrays[name][rows, columns])
    for entries in dense_entries(tile, rows.start, columns.start):
        yield entries.transposed() if transposed else entries


def _run(
    opener: Opener, names: Compressed, indptr: Any, minor: int, where: str, span: slice, rows: slice
) -> Iterator[Entries]:
    with opener() as arrays:
        indices = check_within(arrays[names.indices][span], minor, where)
        weights = np.asarray(arrays[names.data][span], np.float64)
    counts = np.diff(np.clip(indptr[rows], span.start, span.stop))
    majors = np.repeat(np.arange(rows.start, rows.start + len(counts), dtype=np.int32), counts)
    entries = Entries(majors, indices, weights)
    yield entries.transposed() if names.by_columns else entries
