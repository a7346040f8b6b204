"""Digests of a job's inputs, by content, which are the same in every process."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import arrow_column
from dblock.graph.cohort import Cohort
from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.graph.projection import factored
from dblock.graph.spool import pieces
from dblock.readers.inputs import find_files
from dblock.runtime.mapped import release_pages
from dblock.storage import files

_READ_BYTES = 2**24


def fingerprint(value: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(piece)
    return digest.hexdigest()


def file_fingerprint(location: files.Location) -> str:
    """The digest of a file, or of the files in a folder or under a pattern."""
    if os.fspath(location) == "-" or files.is_stream(location):
        raise InputError(
            f"{location} can be read only once, so a fit cannot resume from it. Save it as a file."
        )
    digest = hashlib.sha256()
    for file in find_files(location):
        with replace(file, compression=None).open() as stream:
            while piece := stream.read(_READ_BYTES):
                digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[Any]:
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, Graph):
        projection = factored(value.adjacency)
        slabs = (projection.crossings if projection else value.adjacency).map(
            _slab_fingerprint, value.row_cuts
        )
        slabs += [fingerprint(np.asarray(projection.weights))] if projection else []
        yield from _pieces([value.shape, value.bipartite, value.directed, slabs, value.nodes])
    elif isinstance(value, Cohort):
        stacks = [stack.adjacency.map(_slab_fingerprint, stack.row_cuts) for stack in value.stacks]
        yield from _pieces([value.names, value.directed, stacks, value.nodes])
    elif isinstance(value, dict):
        yield from _pieces(sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, list | tuple):
        yield from (fingerprint(item).encode() for item in value)
    elif isinstance(value, pa.Table):
        yield from _pieces([(name, value[name]) for name in value.column_names])
    elif isinstance(value, pa.ChunkedArray):
        yield from _column(value)
    elif hasattr(value, "tocsr"):
        matrix = value.tocsr()
        yield from _pieces([matrix.shape, matrix.indptr, matrix.indices, matrix.data])
    elif hasattr(value, "dask"):
        from dask.base import tokenize

        yield tokenize(value).encode()
    elif hasattr(value, "iloc"):
        columns = value.reset_index(allow_duplicates=True).items()
        yield from _pieces(
            [(str(n), pa.chunked_array([arrow_column(column)])) for n, column in columns]
        )
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype.str}{value.shape}".encode()
        yield np.ascontiguousarray(value).ravel().view(np.uint8)
    elif hasattr(value, "tolist"):
        yield from _pieces(value.tolist())
    else:
        yield repr(os.fspath(value) if isinstance(value, os.PathLike) else value).encode()


def _column(column: pa.ChunkedArray) -> Iterator[Any]:
    """Numbers as an array, and anything else as lines of text."""
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        yield from _pieces(column.to_numpy())
        release_pages()
        return
    import pyarrow.compute as pc

    for number, piece in enumerate(pieces(column)):
        text = piece.cast(pa.large_string()).fill_null("\0")
        whole = pa.LargeListArray.from_arrays([0, len(text)], text)
        yield b"\n" if number else b""
        yield pc.binary_join(whole, pa.scalar("\n", pa.large_string()))[0].as_buffer()


def _slab_fingerprint(slab: Slab) -> str:
    return fingerprint([slab.indptr, slab.indices, slab.weights])
