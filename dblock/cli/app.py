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
from dblock.cli.import_ import import_
from dblock.cli.info import info
from dblock.cli.invocation import Redacting, Remembered
from dblock.cli.report import report
from dblock.cli.simulate import simulate

app = typer.Typer(
    cls=Redacting,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(cls=Remembered)(cluster)
app.command()(classify)
app.command(cls=Remembered)(cohort)
app.command("import")(import_)
app.command()(info)
app.command()(embed)
app.command()(export)
app.command()(describe)
app.command()(compare)
app.command()(report)
app.command()(demo)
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
