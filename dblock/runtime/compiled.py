"""Numba's options, set once. Import this, and modules of kernels, only where they are called."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


def kernel(*signatures: Any, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that runs without the GIL, for ``signatures`` or else on first use."""

    def compile_(function: Callable[..., Any]) -> Any:
        options = {"nogil": True, "error_model": "numpy", "forceinline": inline}
        try:
            return numba.njit(list(signatures) or None, cache=True, **options)(function)
        except (RuntimeError, OSError):  # Neither the package nor the home folder is writable.
            return numba.njit(list(signatures) or None, **options)(function)

    return compile_


@intrinsic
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


def readonly(dtype: Any, dimensions: int = 1) -> Any:
    """The type of an input. Arrays that came from another worker are not writable."""
    return numba.types.Array(dtype, dimensions, "C", readonly=True)
