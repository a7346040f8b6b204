"""``dblock report``"""

import re
from typing import Annotated

import typer

from dblock.cli.computing import Budget
from dblock.cli.describe import IdColumn, Nodes, ResultArgument, open_annotated
from dblock.cli.groups import with_groups
from dblock.cli.outputs import check_report_target, write_page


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
            help="The page. By default, RESULT.html, in this folder.",
        ),
    ] = None,
    *,
    budget: Budget,
) -> None:
    """Write a saved result as one HTML page. It needs no graph."""
    from dblock.storage import files

    name = files.redact(files.absolute(store)).rpartition("/")[2]
    output = output or re.sub(r"\.zarr$", "", name) + ".html"
    check_report_target(output, store, nodes)
    with budget.started():
        write_page(open_annotated(store, nodes, id_column), output)
