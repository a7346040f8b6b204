"""The public surface, read from the code. ``python -m tests.formats.surface`` prints it."""

import inspect
from dataclasses import fields, is_dataclass
from enum import EnumType
from typing import get_args

import typer

import dblock
from dblock.cli.app import app

PACKAGES = ("errors", "linalg", "neuro", "report", "simulate")


def surface():
    """A line for each public name, parameter and flag. A positional parameter has its place."""
    homes = {"dblock": dblock} | {f"dblock.{name}": getattr(dblock, name) for name in PACKAGES}
    for home, module in homes.items():
        for name in getattr(module, "__all__", None) or _public(module):
            yield from _described(f"{home}.{name}", getattr(module, name))
    yield from _flags("dblock", typer.main.get_command(app))


def _public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def _described(name, thing):
    yield name
    if inspect.isclass(thing):
        if issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
            return
        for member in _public(thing):
            yield from _described(f"{name}.{member}", getattr(thing, member))
        yield from (f"{name}.{own.name}" for own in (fields(thing) if is_dataclass(thing) else ()))
    if inspect.isfunction(thing) or hasattr(thing, "fit"):
        for place, own in enumerate(inspect.signature(thing).parameters.values()):
            default = "" if own.default is own.empty else f"={own.default!r}"
            yield f"{name}({own.name}{default})"
            if own.kind is own.POSITIONAL_OR_KEYWORD:
                yield f"{name}({own.name} at {place})"


def _flags(name, command):
    yield name
    parameters = inspect.signature(command.callback or (lambda: None)).parameters
    for own in command.params:
        yield from (f"{name} {flag}" for flag in (*own.opts, *own.secondary_opts))
        for kind in get_args(parameters[own.name].annotation)[:1]:
            yield from (f"{name} {own.opts[0]} {value}" for value in _choices(kind))
    for word, inner in getattr(command, "commands", {}).items():
        yield from _flags(f"{name} {word}", inner)


def _choices(kind):
    return [value for own in (kind, *get_args(kind)) if isinstance(own, EnumType) for value in own]


if __name__ == "__main__":
    print("\n".join(sorted(set(surface()))))
