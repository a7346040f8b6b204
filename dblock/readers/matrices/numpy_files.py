"""NumPy's ``.npy`` and ``.npz``, and SciPy's sparse ``.npz``. Nothing is ever unpickled."""

import math
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from tokenize import TokenError
from typing import Any, Self

import numpy as np
from numpy.lib import format as npy

from dblock.errors import InputError
from dblock.graph.build.entries import BATCH_ENTRIES, Entries, Part
from dblock.readers.inputs import File, in_scratch
from dblock.readers.matrices import arrays
from dblock.readers.options import Options
from dblock.readers.source import Source, check_size
from dblock.readers.text.parsing_memory import reserve_parsing
from dblock.storage import files


@dataclass(frozen=True)
class NpyArray:
    """An array that is read by runs of rows, in the order in which they are stored."""

    file: File
    shape: tuple[int, ...]
    dtype: np.dtype
    transposed: bool
    offset: int

    @classmethod
    def of(cls, file: File) -> Self:
        with file.open() as stream:
            try:
                is_first = npy.read_magic(stream) == (1, 0)
                read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, fortran, dtype = read(stream)
            except (ValueError, SyntaxError, TokenError) as error:
                raise file.damaged(error) from error
            return cls(file, shape[::-1] if fortran else shape, dtype, fortran, stream.tell())

    def unpacked(self) -> Self:
        if self.dtype.hasobject:
            raise InputError(
                f"{self.file.name} holds pickled objects, which dblock never loads. Save a sparse "
                "matrix with scipy.sparse.save_npz, and a dense one as numbers."
            )
        file = self.file.unpacked()
        if file.size < self.offset + math.prod(self.shape) * self.dtype.itemsize:
            raise file.damaged("it is shorter than its header says")
        return replace(self, file=file)

    def __getitem__(self, which: slice | tuple[slice, slice]) -> np.ndarray:
        rows, *rest = which if isinstance(which, tuple) else (which,)
        start, stop, _ = rows.indices(self.shape[0] if self.shape else 1)
        size = math.prod(self.shape[1:]) * self.dtype.itemsize
        raw = files.read_bytes(self.file.url, self.offset + start * size, self.offset + stop * size)
        return np.frombuffer(raw, self.dtype).reshape(stop - start, *self.shape[1:])[:, *rest]


def read_npy(file: File, options: Options) -> Source:
    return _dense({"": NpyArray.of(file.unpacked()).unpacked()}, options, file.name)


def read_npz(file: File, options: Options) -> Source:
    members = {name.removesuffix(".npy"): NpyArray.of(m) for name, m in file.members().items()}
    if not {"format", "shape", "data"} <= members.keys():
        return _dense(members, options, file.name)
    options.allow("one sparse matrix")
    members = {name: member.unpacked() for name, member in members.items()}
    try:
        rows, columns = map(int, members["shape"][:])
        check_size((rows, columns))
        return Source.of_matrix(sparse_parts(file, members, (rows, columns)), (rows, columns))
    except InputError:
        raise
    except (KeyError, ValueError, IndexError) as error:
        raise file.damaged(f"it is no sparse matrix of two dimensions: {error}") from error


def _dense(members: Mapping[str, NpyArray], options: Options, where: str) -> Source:
    shapes = {name: a.shape[:: -1 if a.transposed else 1] for name, a in members.items()}
    name = arrays.choose_matrix(shapes, options.key, where)
    array = members[name].unpacked()
    arrays.check_not_edges(shapes[name], options, where)
    arrays.check_real(array.dtype, where)
    return Source.of_matrix(_dense_parts(array), (shapes[name][0], shapes[name][1]))


def sparse_parts(file: File, members: dict[str, NpyArray], shape: tuple[int, int]) -> list[Part]:
    layout = members["format"][:].astype(str)[0]
    arrays.check_real(members["data"].dtype, file.name)
    if layout in ("csr", "csc"):
        names = arrays.Compressed("indptr", "indices", "data", by_columns=layout == "csc")
        return arrays.compressed_parts(partial(_opened, members), names, shape, file.name)
    if layout == "coo" and "row" in members:
        if len({members[name].shape for name in ("row", "col", "data")}) > 1:
            raise arrays.impossible(file.name)
        starts = range(0, members["data"].shape[0], BATCH_ENTRIES)
        return [partial(_triplets, members, shape, file.name, start) for start in starts]
    from scipy import sparse

    # SciPy converts the other layouts, with some indices and copies for each stored value.
    data = members["data"]
    reserve_parsing(math.prod(data.shape) * (3 * data.dtype.itemsize + 24), max(shape))
    with replace(file, compression=None).open() as stream:
        return spilled_parts(sparse.load_npz(stream), file.name)  # It too refuses pickles.


def spilled_parts(matrix: Any, where: str) -> list[Part]:
    """A NumPy or SciPy matrix, moved to scratch so that it need not be held while it is sorted."""

    def spilled(array: np.ndarray) -> NpyArray:
        return NpyArray.of(in_scratch(partial(np.save, arr=array), where))

    if isinstance(matrix, np.ndarray):
        return _dense_parts(spilled(matrix))
    matrix = matrix.tocsc()
    members = {name: spilled(getattr(matrix, name)) for name in ("indptr", "indices", "data")}
    names = arrays.Compressed("indptr", "indices", "data", by_columns=True)
    return arrays.compressed_parts(partial(_opened, members), names, matrix.shape, where)


def _dense_parts(array: NpyArray) -> list[Part]:
    return arrays.dense_parts(partial(_opened, {"": array}), "", array, transposed=array.transposed)


def _opened(members: Mapping[str, NpyArray]) -> nullcontext[Mapping[str, NpyArray]]:
    return nullcontext(members)


def _triplets(
    members: dict[str, NpyArray], shape: tuple[int, int], where: str, start: int
) -> Iterator[Entries]:
    rows, columns, weights = (
        members[n][start : start + BATCH_ENTRIES] for n in ("row", "col", "data")
    )
    yield Entries(
        arrays.check_within(rows, shape[0], where),
        arrays.check_within(columns, shape[1], where),
        weights,
    )
