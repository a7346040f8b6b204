"""Numba's options, set once. Import this, and modules of kernels, only where they are called."""

import inspect
import os
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

from dblock.errors import DblockWarning
from dblock.runtime.sources import source_digests

Function = Callable[..., Any]

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)

_fell_back = False  # whether any hand-written LLVM has failed to compile in this process


def kernel(*signatures: Any, inline: bool = False) -> Callable[[Function], Any]:
    """Compile a function that runs without the GIL, for ``signatures`` or else on first use.

    One that is ``inline`` cannot make arrays. In return it counts no references to those that it
    is given, which would cost more than a short row.
    """

    def compile_(function: Function) -> Any:
        compiled = numba.njit(forceinline=inline, _nrt=not inline, **_OPTIONS)(function)
        with suppress(RuntimeError, OSError):  # No folder for a cache can be written.
            compiled._cache = _OptionalCache(function)
        for signature in signatures:
            compiled.compile(signature)
        compiled.disable_compile(bool(signatures))
        return compiled

    return compile_


class _OptionalCache(FunctionCache):
    """A cache whose faults, such as a full quota or a torn file, cost only a compilation."""

    def __init__(self, function: Function) -> None:
        super().__init__(function)
        # Numba looks only at the kernel's file, but compiles in the functions and the constants
        # that it imports. After an upgrade that changed just those, it would run the old code.
        digests = source_digests(function.__module__, Path(inspect.getfile(function)))
        self._cache_file._source_stamp = self._cache_file._source_stamp, digests

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except _CACHE_FAULTS:
            return self._drop_index()

    def save_overload(self, *arguments: Any) -> None:
        try:
            if not _fell_back:  # A later run would load the slow code without a warning.
                super().save_overload(*arguments)
        except _CACHE_FAULTS:
            self._drop_index()

    def _drop_index(self) -> None:
        """Numba writes the index first, so it may name a file that holds an older kernel."""
        with suppress(OSError):
            os.unlink(self._cache_file._index_path)


def hand_written(plain: Function) -> Callable[[Function], Any]:
    """Numba's `intrinsic`, with a ``plain`` function to call instead if its LLVM does not compile.

    The two must give the same bits. ``plain`` fuses a product with a sum wherever the processor
    can, as ``llvm.fmuladd`` does.
    """
    stand_in = numba.njit(fastmath={"contract"}, **_OPTIONS)(plain)

    def call_stand_in(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        compiled = stand_in.get_compile_result(signature)
        context.add_linking_libs([compiled.library])
        context.call_internal(builder, compiled.fndesc, signature, arguments)

    def define(definition: Function) -> Any:
        tuned = intrinsic(definition)

        @wraps(definition)
        def choose(context: Any, *kinds: Any) -> Any:
            signature, generate = definition(context, *kinds)
            return signature, generate if _compiles(tuned, kinds) else call_stand_in

        return intrinsic(choose)

    return define


def _compiles(tuned: Any, kinds: tuple[Any, ...]) -> bool:
    global _fell_back
    try:
        trial = numba.njit(no_cpython_wrapper=True)(lambda arguments: tuned(*arguments))
        trial.compile((numba.types.Tuple(kinds),))
    except Exception as error:
        if not _fell_back:
            warnings.warn(
                f"Numba {numba.__version__} cannot compile dblock's tuned loops here "
                f"({type(error).__name__}), so plain ones are used. The results are the same, "
                "and come more slowly. Another version of Numba or of dblock may cure it.",
                DblockWarning,
                stacklevel=1,
            )
        _fell_back = True
        return False
    return True


@hand_written(lambda array, at: None)
def prefetch(_context: Any, array: Any, at: Any) -> Any:
    """In a kernel, ask for the cache line of element ``at`` of a flat array, without waiting."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read, every_level, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [address, read, every_level, as_data])

    return numba.void(array, at), generate


@intrinsic
def frozen(_context: Any, array: Any) -> Any:
    """In a kernel, the same array as read-only, so that the kernels it calls are compiled once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, signature.args[0], arguments[0])
        return arguments[0]

    return array.copy(readonly=True)(array), generate


def readonly(dtype: Any, dimensions: int = 1) -> Any:
    """The type of an input. Arrays that came from another worker are not writable."""
    return numba.types.Array(dtype, dimensions, "C", readonly=True)
