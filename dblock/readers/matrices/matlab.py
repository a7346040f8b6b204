"""MATLAB files up to version 7, which SciPy reads whole. Version 7.3 is HDF5."""

import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dblock.graph.build.entries import Entries
from dblock.readers.inputs import File
from dblock.readers.matrices import arrays
from dblock.readers.options import Options
from dblock.readers.source import Source, parts_in_memory


def read_matlab(file: File, options: Options) -> Source:
    from scipy import sparse

    found = dict(matlab_variables(file))
    matrix = found[
        arrays.choose_matrix({n: m.shape for n, m in found.items()}, options.key, file.name)
    ]
    arrays.check_not_edges(matrix.shape, options, file.name)
    arrays.check_real(matrix.dtype, file.name)
    matrix = sparse.coo_array(matrix.astype(np.float64, copy=False))
    return Source.of_matrix(
        parts_in_memory(Entries(matrix.row, matrix.col, matrix.data)), matrix.shape
    )


def matlab_variables(file: File, kinds: str = "biufc") -> Iterator[tuple[str, Any]]:
    """The arrays of some kinds of type. Those of the kind O are cell arrays."""
    from scipy import io

    with file.unpacked().open() as stream, warnings.catch_warnings():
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
