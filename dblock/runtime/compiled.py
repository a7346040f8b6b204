"""Numba's options, set once. Import this, and modules of kernels, only where they are called."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(*signatures: Any, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that runs without the GIL, for ``signatures`` or else on first use."""

    def compile_(function: Callable[..., Any]) -> Any:
        options = {"nogil": True, "error_model": "numpy", "forceinline": inline}
        try:
            return numba.njit(list(signatures) or None, cache=True, **options)(function)
        except (RuntimeError, OSError):  # Neither the package nor the home folder is writable.
            return numba.njit(list(signatures) or None, **options)(function)

    return compile_


def readonly(dtype: Any, dimensions: int = 1) -> Any:
    """The type of an input. Arrays that came from another worker are not writable."""
    return numba.types.Array(dtype, dimensions, "C", readonly=True)
