"""Stacks of adjacency matrices, in NumPy, MATLAB and HDF5 files. They are read into memory."""

import math
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.cohort import reserve_cohort
from dblock.readers.dispatch import recognised
from dblock.readers.inputs import File
from dblock.readers.matrices import groups, matlab, numpy_files
from dblock.readers.options import Options
from dblock.runtime.job import note

SPARSE_BYTES = 8  # of an entry, in the sparse copy of a matrix that may be full


def stack_in_file(file: File, options: Options) -> list[Any] | None:
    """The matrices of a file's stack, or of its cell array, if it has one."""
    file, kind = recognised(file, options)
    read, variables = kind and kind.read, dict[str, Any]()
    if read is matlab.read_matlab:
        variables = dict(matlab.matlab_variables(file, "biufO"))
    elif read is groups.read_hdf5:
        variables = groups.hdf5_stacks(file)
    elif read in (numpy_files.read_npy, numpy_files.read_npz):
        members = file.members() if read is numpy_files.read_npz else {"": file.unpacked()}
        arrays = {
            name.removesuffix(".npy"): numpy_files.NpyArray.of(m) for name, m in members.items()
        }
        stacks = {name: array.unpacked() for name, array in arrays.items() if len(array.shape) == 3}
        variables = stacks
    if not (variables := {name: array for name, array in variables.items() if _is_stack(array)}):
        return None
    if len(chosen := [name for name in variables if options.key in (None, name)]) != 1:
        raise InputError(
            f"Choose one of the stacks in {file.name} with --key: {', '.join(variables)}."
        )
    stack = variables[chosen[0]]
    if stack.dtype == object:
        return list(stack.ravel("F"))
    cells, side = math.prod(stack.shape), sorted(stack.shape)[1]
    matrices = cells * (stack.dtype.itemsize + SPARSE_BYTES)
    reserve_cohort(cells // max(side**2, 1), matrices=matrices)
    if isinstance(stack, numpy_files.NpyArray):
        stack = stack[:].T if stack.transposed else stack[:]
    return matrices_in(stack, file.name)


def matrices_in(stack: np.ndarray, where: str) -> list[np.ndarray]:
    """Graphs go along the axis that has another length. MATLAB's users put them last."""
    axes = [axis for axis in (0, 2, 1) if len(set(np.delete(stack.shape, axis))) == 1]
    shape = " × ".join(map(str, stack.shape))
    if not axes:
        raise InputError(
            f"{where} is {shape}, and a stack holds square matrices. Give one that does."
        )
    views = [np.moveaxis(stack, axis, 0) for axis in axes]
    symmetric = [np.allclose(view[0], view[0].T, equal_nan=True) for view in views]
    place = int(np.argmax(symmetric))
    note(f"{where} is {shape}: {len(views[place]):,} graphs, along axis {axes[place]} (from 0).")
    return list(views[place])


def _is_stack(array: Any) -> bool:
    if array.dtype != object:
        return bool(len(array.shape) == 3)
    shapes: list[Any] = [getattr(cell, "shape", ()) for cell in array.ravel()]
    return len(shapes) > 1 and all(len(shape) == 2 and shape[0] == shape[1] > 1 for shape in shapes)
