"""Groups of options that several commands share, each written once as a dataclass."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Annotated, Any

import typer

GraphArgument = Annotated[
    str, typer.Argument(metavar="GRAPH", help="A store, or any file that `dblock import` reads.")
]
Clusters = Annotated[
    int | None,
    typer.Option(
        "-k", "--clusters", metavar="K", help="The number of clusters. By default, chosen."
    ),
]
Checkpoint = Annotated[
    str | None, typer.Option(metavar="DIR", help="Save progress here, and resume from it.")
]
Seed = Annotated[int, typer.Option(min=0, help="One seed gives one result, on any workers.")]
Json = Annotated[bool, typer.Option("--json", help="Print the facts as one JSON object.")]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass parameter, and hand the command the dataclass."""
    parameters = inspect.signature(command).parameters.values()
    types: dict[str, Any] = {parameter.name: parameter.annotation for parameter in parameters}
    groups: dict[str, Any] = {name: types[name] for name in types if is_dataclass(types[name])}
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        built = {
            name: group(**{field: given.pop(field) for field in fields[name]})
            for name, group in groups.items()
        }
        command(**given, **built)

    flat = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for declared in parameters
        for parameter in (fields[declared.name].values() if declared.name in groups else [declared])
    ]
    gathered.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gathered
