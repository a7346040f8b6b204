"""``dblock import``"""

from typing import Annotated

import typer

from dblock.cli.computing import Computing
from dblock.cli.groups import with_groups
from dblock.cli.messages import say
from dblock.cli.reading import Reading


@with_groups
def import_(
    location: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A file, or a folder or pattern of its parts.")
    ],
    store: Annotated[str, typer.Argument(metavar="STORE.zarr", help="The store to write.")],
    *,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a store.")] = False,
    reading: Reading,
    computing: Computing,
) -> None:
    """Read a graph once into a store, for later commands."""
    from dblock.readers import import_graph
    from dblock.storage.files import redact

    with computing.started():
        graph = import_graph(location, store, overwrite=overwrite, **reading.keywords())
    say(f"Wrote {redact(store)}: {graph}.")
