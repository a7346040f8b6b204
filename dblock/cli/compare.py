"""``dblock compare``"""

from typing import TYPE_CHECKING, Annotated

import typer

from dblock.cli.computing import Budget
from dblock.cli.groups import Json, with_groups
from dblock.cli.messages import print_json, say

if TYPE_CHECKING:
    from dblock.results.compare import Comparison

FACTS = ("ari", "ami", "nodes", "unplaced", "unmatched", "unannotated")


@with_groups
def compare(
    labels: Annotated[
        list[str],
        typer.Argument(metavar="LABELS LABELS...", help="Tables, saved results or images."),
    ],
    *,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The labels' column: once, or once for each file."),
    ] = None,
    on: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Join by these columns, as in x,y,z, and not by id."),
    ] = None,
    nodes: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE", help="A node table or store with more columns: once, or for each file."
        ),
    ] = None,
    id_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The ids' column, in each file that has it.")
    ] = None,
    json: Json = False,
    budget: Budget,
) -> None:
    """Score how far sets of labels agree."""
    from dblock.results import compare as comparing

    with budget.started():
        comparison = comparing.compare(
            *labels, column=column, on=on or (), nodes=nodes, id_column=id_column
        )
    if len(labels) == 2:
        _show_pair(comparison, json)
    else:
        _show_matrices(comparison, json)


def _show_pair(comparison: "Comparison", json: bool) -> None:
    facts = {name: getattr(comparison, name)[0, 1].item() for name in FACTS}
    if facts["unplaced"] or facts["unmatched"] or facts["unannotated"]:
        say(
            f"Left out {facts['unplaced']:,} nodes that are unplaced (-1), "
            f"{facts['unannotated']:,} with no annotation, and {facts['unmatched']:,} that are in "
            "only one file."
        )
    if json:
        print_json(facts)
    else:
        print(f"ARI    {facts['ari']:.4f}\nAMI    {facts['ami']:.4f}\nnodes  {facts['nodes']:,}")


def _show_matrices(comparison: "Comparison", json: bool) -> None:
    left_out = comparison.unplaced.diagonal(), comparison.unannotated.diagonal()
    for name, unplaced, unannotated in zip(comparison.names, *left_out, strict=True):
        if unplaced or unannotated:
            say(
                f"Left out {unplaced:,} nodes of {name} that are unplaced (-1), and "
                f"{unannotated:,} with no annotation."
            )
    if json:
        print_json(
            {"files": comparison.names}
            | {name: getattr(comparison, name).tolist() for name in FACTS}
        )
        return
    heads = [f"{number} {name}" for number, name in enumerate(comparison.names, 1)]
    width, blocks = max(map(len, heads)), []
    for title, form in ("ARI", ".4f"), ("AMI", ".4f"), ("nodes", ","):
        lines = [f"{title:<{width}}" + "".join(f"{n:>12}" for n in range(1, len(heads) + 1))]
        for head, row in zip(heads, getattr(comparison, title.lower()), strict=True):
            lines.append(f"{head:<{width}}" + "".join(f"{value:>12{form}}" for value in row))
        blocks.append("\n".join(lines))
    print("\n\n".join(blocks))
