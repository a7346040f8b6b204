"""``dblock describe``"""

from typing import TYPE_CHECKING, Annotated

import typer

from dblock.cli.computing import Budget
from dblock.cli.groups import with_groups
from dblock.cli.messages import say
from dblock.cli.outputs import ExactIds, check_table_target

if TYPE_CHECKING:
    from dblock.results.result import Result

ResultArgument = Annotated[
    str, typer.Argument(metavar="RESULT.zarr", help="What `dblock cluster --save` wrote.")
]
Nodes = Annotated[
    str | None, typer.Option(metavar="FILE", help="A row a node: more columns to describe by.")
]
IdColumn = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="Where that table has its ids.")
]


@with_groups
def describe(
    store: ResultArgument,
    nodes: Nodes = None,
    id_column: IdColumn = None,
    output: Annotated[
        str | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .csv, .tsv or .parquet file."),
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="A row for each of its values: found, split or merged."
        ),
    ] = None,
    exact_ids: ExactIds = False,
    *,
    budget: Budget,
) -> None:
    """Say what each cluster is. It needs only a saved result."""
    from dblock.results.describing import described
    from dblock.results.tables import write_table

    with budget.started():
        result = open_annotated(store, nodes, id_column)
        if output:
            check_table_target(output, nodes, *result.inputs)
        if not result.node_columns.num_columns:
            say("The result has no node columns to describe its clusters by. Give --nodes FILE.")
        write_table([described(result, by)], output, exact_ids=exact_ids)


def open_annotated(store: str, nodes: str | None, id_column: str | None) -> "Result":
    """A saved result with any further node columns, if the budget has room to work on it."""
    from dblock.readers.source import reserve_reading
    from dblock.results.result import open_result, with_annotations

    result = open_result(store)
    reserve_reading(len(result.table))
    return with_annotations(result, nodes, id_column)
