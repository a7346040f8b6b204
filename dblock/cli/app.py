"""The list of commands."""

from typing import Annotated

import typer

import dblock
from dblock.cli.classify import classify
from dblock.cli.cluster import cluster
from dblock.cli.cohort import cohort
from dblock.cli.compare import compare
from dblock.cli.demo import demo
from dblock.cli.describe import describe
from dblock.cli.embed import embed
from dblock.cli.export import export
from dblock.cli.help import Helpful
from dblock.cli.import_ import import_
from dblock.cli.info import info
from dblock.cli.invocation import Redacting
from dblock.cli.report import report
from dblock.cli.simulate import simulate

app = typer.Typer(
    cls=Redacting,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
app.command(cls=Helpful)(cluster)
app.command(cls=Helpful)(classify)
app.command(cls=Helpful)(cohort)
app.command("import", cls=Helpful)(import_)
app.command(cls=Helpful)(info)
app.command(cls=Helpful)(embed)
app.command(cls=Helpful)(export)
app.command(cls=Helpful)(describe)
app.command(cls=Helpful)(compare)
app.command(cls=Helpful)(report)
app.command(cls=Helpful)(demo)
app.add_typer(simulate, name="simulate")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dblock {dblock.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show an error's traceback.")] = False,
) -> None:
    """Find communities in graphs too large for memory."""
