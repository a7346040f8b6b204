"""The numbers of covariates as parts, each of which reads a share of the entries that are not 0."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from itertools import pairwise
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.build.entries import Entries, Part
from dblock.readers.inputs import File
from dblock.readers.matrices import arrays
from dblock.readers.matrices.matrix_market import matrix_market_parts
from dblock.readers.matrices.numpy_files import NpyArray, sparse_parts
from dblock.readers.text.lines import Lines

BATCH_CELLS = 2**19
WHOLE_BYTES = 2**21  # A file up to this size is simply read whole.


@dataclass(frozen=True)
class Numbers:
    """A matrix whose rows are in the source's order. A missing value is NaN."""

    parts: Sequence[Part]
    shape: tuple[int, int]
    most_entries: int
    in_client: bool = False
    """Whether the parts read an object of the user's, and so cannot run on workers."""

    def column(self, place: int) -> pa.Array:
        values = np.zeros(self.shape[0])
        for entries in (batch for part in self.parts for batch in part()):
            in_column = entries[entries.columns == place]
            np.add.at(values, in_column.rows, 1 if in_column.weights is None else in_column.weights)
        return pa.array(values)


def tile_entries(tile: np.ndarray, top: int, columns: Sequence[int]) -> Iterator[Entries]:
    """The entries of some dense rows, whose columns have these places."""
    step, places = max(BATCH_CELLS // max(tile.shape[1], 1), 1), np.array(columns, np.int32)
    for start in range(0, len(tile), step):
        block = tile[start : start + step]
        rows, within = (filled := block != 0).nonzero()
        yield Entries(rows + (top + start), places[within], block[filled].astype(np.float64))


def as_floats(column: Any) -> np.ndarray:
    """An Arrow column of quantities."""
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64())
    return np.asarray(column.cast(pa.float64(), safe=False))


def numbers_of(matrix: Any) -> Numbers:
    """A NumPy, SciPy CSR or dask matrix. A dask one is computed a block of rows at a time."""
    if hasattr(matrix, "indptr"):
        return Numbers([partial(_sparse_rows, matrix)], matrix.shape, matrix.nnz, in_client=True)
    return Numbers([partial(_dense_rows, matrix)], matrix.shape, matrix.size, in_client=True)


def matrix_in(file: File) -> Any:
    """`Numbers` or a matrix from a Matrix Market, .npy or SciPy .npz file. None of any other."""
    from scipy import io, sparse

    if file.name.lower().endswith(".npz"):
        return _read(file, _npz_numbers, sparse.load_npz, replace(file, compression=None))
    if file.compression == "zip":
        return None
    if (start := file.start()).startswith(b"\x93NUMPY"):
        return _read(file, _npy_numbers, np.load, file)
    if start.lower().startswith(b"%%matrixmarket"):
        return _read(file, _matrix_market_numbers, io.mmread, file)
    return None


def _read(
    file: File, in_parts: Callable[[File], Numbers | None], load: Callable[[Any], Any], raw: File
) -> Any:
    try:
        if file.size > WHOLE_BYTES and (numbers := in_parts(file)):
            return numbers
        with raw.open() as stream:
            return load(BytesIO(stream.read()))
    except (ValueError, KeyError, EOFError, OverflowError, BadZipFile) as error:
        raise error if isinstance(error, InputError) else file.damaged(error) from error


def _npz_numbers(file: File) -> Numbers:
    members = {name.removesuffix(".npy"): NpyArray.of(m) for name, m in file.members().items()}
    members = {name: member.unpacked() for name, member in members.items()}
    rows, columns = map(int, members["shape"][:])
    entries = math.prod(members["data"].shape)
    return Numbers(sparse_parts(file, members, (rows, columns)), (rows, columns), entries)


def _npy_numbers(file: File) -> Numbers | None:
    array = NpyArray.of(file.unpacked()).unpacked()
    if len(array.shape) != 2 or array.dtype.kind not in "biuf":
        return None
    opener: Any = partial(nullcontext, {"": array})
    parts = arrays.dense_parts(opener, "", array, transposed=array.transposed)
    rows, columns = array.shape[:: -1 if array.transposed else 1]
    return Numbers(parts, (rows, columns), rows * columns)


def _matrix_market_numbers(file: File) -> Numbers | None:
    parts, shape, entries, symmetry = matrix_market_parts(Lines.of(file))
    return Numbers(parts, shape, entries) if symmetry == "general" else None


def _sparse_rows(matrix: Any) -> Iterable[Entries]:
    inner = np.searchsorted(matrix.indptr, np.arange(BATCH_CELLS, matrix.nnz, BATCH_CELLS))
    for start, stop in pairwise([0, *inner.tolist(), matrix.shape[0]]):
        rows = matrix[start:stop].tocoo()
        yield Entries(rows.row + start, rows.col, rows.data.astype(np.float64))


def _dense_rows(matrix: Any) -> Iterator[Entries]:
    heights = matrix.chunks[0] if hasattr(matrix, "dask") else [len(matrix)]
    for start, stop in pairwise(np.cumsum([0, *heights]).tolist()):
        block = matrix[start:stop]
        block = block.compute() if hasattr(block, "dask") else block
        block = np.asarray(block.todense() if hasattr(block, "todense") else block)
        yield from tile_entries(block, start, range(matrix.shape[1]))
