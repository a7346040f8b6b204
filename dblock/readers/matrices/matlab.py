"""MATLAB files up to version 7, which SciPy reads whole. Version 7.3 is HDF5."""

import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import IO, Any

from dblock.readers.inputs import File
from dblock.readers.matrices import arrays
from dblock.readers.matrices.numpy_files import spilled_parts
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.parsing_memory import reserve_parsing

_HEADER_BYTES = 128  # It ends in two letters that give the byte order.
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_COMPRESSED = 15  # the type of a variable that is packed by zlib


def read_matlab(file: File, options: Options) -> Source:
    variables = dict(matlab_variables(file))
    matrix = variables[
        arrays.choose_matrix({n: m.shape for n, m in variables.items()}, options.key, file.name)
    ]
    arrays.check_not_edges(matrix.shape, options, file.name)
    arrays.check_real(matrix.dtype, file.name)
    return Source.of_matrix(spilled_parts(matrix, file.name), matrix.shape)


def matlab_variables(file: File, kinds: str = "biufc") -> Iterator[tuple[str, Any]]:
    """The arrays whose NumPy kind is among those given. Cell arrays have the kind O."""
    from scipy import io

    file = file.unpacked()
    with file.open() as stream, warnings.catch_warnings():
        reserve_parsing(2 * _unpacked_bytes(stream, file.size))  # SciPy copies what it reads.
        stream.seek(0)
        # SciPy calls every MATLAB string or table None, and warns of a second.
        warnings.filterwarnings("ignore", 'Duplicate variable name "None"')
        try:
            loaded = io.loadmat(stream, struct_as_record=True)
        except (
            io.matlab.MatReadError,
            OSError,
            ValueError,
            TypeError,
            IndexError,
            zlib.error,
        ) as error:
            raise file.damaged(error) from error
    return _matrices(loaded, kinds)


def _unpacked_bytes(stream: IO[bytes], size: int) -> int:
    """How large the variables are. Each begins with its type and length, as does what it packs.

    SciPy can list their shapes, but not the entries of a sparse matrix or of a structure.
    """
    order = _BYTE_ORDERS.get(stream.read(_HEADER_BYTES)[-2:])
    total, start = size, _HEADER_BYTES
    with suppress(struct.error, zlib.error):  # SciPy will name the damage.
        while order and start < size:
            stream.seek(start)
            kind, length = struct.unpack(f"{order}II", stream.read(8))
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(stream.read(min(length, 4096)), 8)
                total += struct.unpack(f"{order}II", tag)[1] - length
            start += 8 + length
    return total


def _matrices(
    variables: Mapping[str, Any], kinds: str, inside: str = ""
) -> Iterator[tuple[str, Any]]:
    """The numeric variables and fields of structures. SuiteSparse keeps its graph in Problem/A."""
    for name, value in variables.items():
        if not hasattr(value, "dtype") or name == "None" or name.startswith("__"):
            continue
        if value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _matrices(fields, kinds, f"{inside}{name}/")
        elif value.dtype.kind in kinds:
            yield inside + name, value
