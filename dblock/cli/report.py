"""``dblock report``"""

import os
import re
from typing import Annotated

import typer

from dblock.cli.computing import Budget
from dblock.cli.describe import IdColumn, Nodes, ResultArgument, open_annotated
from dblock.cli.groups import with_groups
from dblock.cli.outputs import NameBy, Title, write_page
from dblock.errors import InputError


@with_groups
def report(
    store: ResultArgument,
    nodes: Nodes = None,
    id_column: IdColumn = None,
    output: Annotated[
        str | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="The page. By default, RESULT.html, in this folder, unless that exists.",
        ),
    ] = None,
    title: Title = None,
    name_by: NameBy = None,
    *,
    budget: Budget,
) -> None:
    """Write a saved result as one HTML page. It needs no graph."""
    from dblock.results.result import titled
    from dblock.storage import files, kinds, outputs

    name = files.redact(files.absolute(store)).rpartition("/")[2]
    page = output or re.sub(r"\.zarr$", "", name) + ".html"
    if not output and os.path.lexists(page):
        raise InputError(f"{page} exists. Name it with -o to replace it, or name another page.")
    outputs.check_file(page, kinds.PAGE, [store, nodes])
    with budget.started():
        write_page(titled(open_annotated(store, nodes, id_column), title, name_by), page)
