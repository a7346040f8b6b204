"""The source files that a module's code depends on, and their digests."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path


def source_digests(module: str, file: Path) -> dict[str, str]:
    """A digest of a module, and of each that it imports from its own package, directly or not."""
    package = module.partition(".")[0]
    root = file.parents[module.count(".") + (file.stem == "__init__")]
    digests, waiting = dict[str, str](), [(module, file)]
    while waiting:
        name, source = waiting.pop()
        if name not in digests:
            digests[name], imports = _read(name, source)
            ours = (other for other in imports if other.partition(".")[0] == package)
            waiting += [(other, path) for other in ours for path in _files(other, root)]
    return digests


@cache  # A process that runs on after an upgrade still has the code that it first read.
def _read(module: str, file: Path) -> tuple[str, list[str]]:
    """A file's digest, and the full names of all that it imports."""
    source, imports = file.read_bytes(), []
    parent = module if file.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), parent)
            imports += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return hashlib.sha256(source).hexdigest(), imports


def _files(name: str, root: Path) -> Iterator[Path]:
    """The file of a module or a package. The name of a function or a constant has none."""
    path = root.joinpath(*name.split("."))
    return filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py")))
