"""``dblock simulate``"""

import typer

simulate = typer.Typer(help="Sample a graph with known communities into a store.")
