"""``dblock describe``"""

from typing import Annotated

import typer

from dblock.cli.messages import say
from dblock.cli.outputs import ExactIds, check_table_target

ResultArgument = Annotated[
    str, typer.Argument(metavar="RESULT.zarr", help="What `dblock cluster --save` wrote.")
]
Nodes = Annotated[
    str | None, typer.Option(metavar="FILE", help="A row a node: more columns to describe by.")
]
IdColumn = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="Where that table has its ids.")
]


def describe(
    store: ResultArgument,
    nodes: Nodes = None,
    id_column: IdColumn = None,
    output: Annotated[
        str | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .csv, .tsv or .parquet file."),
    ] = None,
    exact_ids: ExactIds = False,
) -> None:
    """Say what each cluster is: its size, its annotations and its partners. It needs no graph."""
    from dblock.results.describing import described
    from dblock.results.result import open_result, with_annotations
    from dblock.results.tables import write_table

    if output:
        check_table_target(output, store, nodes)
    result = with_annotations(open_result(store), nodes, id_column)
    if not result.node_columns.num_columns:
        say("The result has no node columns. To describe its clusters by some, give --nodes FILE.")
    write_table([described(result)], output, exact_ids=exact_ids)
