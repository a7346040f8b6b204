"""The line of Python that repeats a fit."""

import os
from typing import Any

import numpy as np

from dblock.runtime.files import redact


def python_call(name: str, parameters: dict[str, Any], graph: Any, inputs: dict[str, Any]) -> str:
    """Whatever has no short literal, such as a matrix, stands as a variable of its own name."""
    given = {name: value for name, value in inputs.items() if value is not None}
    arguments = [_literal(graph) if _is_path(graph) else "graph"]
    arguments += [f"{n}={_literal(v) if _is_path(v) else n}" for n, v in given.items()]
    settings = [f"{name}={_literal(value) or name}" for name, value in parameters.items()]
    return f"dblock.{name}({', '.join(settings)}).fit({', '.join(arguments)})"


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _literal(value: Any) -> str:
    if _is_path(value):
        return repr(redact(value))
    if isinstance(value, np.generic):
        return _literal(value.item())
    if isinstance(value, list | tuple):
        items = [_literal(item) for item in value]
        return f"[{', '.join(items)}]" if all(items) else ""
    return repr(value) if value is None or isinstance(value, int | float) else ""
