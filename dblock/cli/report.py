"""``dblock report``"""

import re
from typing import Annotated

import typer

from dblock.cli.outputs import check_report_target, write_page


def report(
    store: Annotated[
        str, typer.Argument(metavar="RESULT.zarr", help="What `dblock cluster --save` wrote.")
    ],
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
    from dblock.results.result import open_result
    from dblock.storage import files

    result = open_result(store)
    name = files.redact(files.absolute(store)).rpartition("/")[2]
    output = output or re.sub(r"\.zarr$", "", name) + ".html"
    check_report_target(output, store)
    write_page(result, output)
