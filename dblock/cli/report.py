"""``dblock report``"""

import re
from typing import Annotated

import typer

from dblock.cli.describe import IdColumn, Nodes, ResultArgument
from dblock.cli.outputs import check_report_target, write_page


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
) -> None:
    """Write a saved result as one HTML page. It needs no graph."""
    from dblock.results.result import open_result, with_annotations
    from dblock.storage import files

    result = with_annotations(open_result(store), nodes, id_column)
    name = files.redact(files.absolute(store)).rpartition("/")[2]
    output = output or re.sub(r"\.zarr$", "", name) + ".html"
    check_report_target(output, store, nodes)
    write_page(result, output)
