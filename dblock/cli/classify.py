"""``dblock classify``"""

from typing import Annotated

import typer

from dblock.cli.computing import Computing
from dblock.cli.groups import Checkpoint, GraphArgument, Json, Seed, with_groups
from dblock.cli.messages import print_json
from dblock.cli.outputs import ExactIds, WithNodes, check_distinct, check_table_target
from dblock.cli.preparing import Preparing
from dblock.cli.reading import Reading


@with_groups
def classify(
    location: GraphArgument,
    *,
    known: Annotated[
        str, typer.Option(metavar="FILE", help="Some nodes' labels: a table, a result or an image.")
    ],
    column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Its column of labels. By default, cluster or label."),
    ] = None,
    known_graph: Annotated[
        str | None,
        typer.Option(metavar="OTHER", help="The graph that --known labels, such as another brain."),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .csv, .tsv or .parquet file."),
    ] = None,
    seed: Seed = 0,
    checkpoint: Checkpoint = None,
    with_nodes: WithNodes = False,
    exact_ids: ExactIds = False,
    json: Json = False,
    reading: Reading,
    preparing: Preparing,
    computing: Computing,
) -> None:
    """Label every node from those whose labels are known."""
    import pyarrow as pa

    from dblock.graph.columns import beside
    from dblock.methods.classify.classifying import classified
    from dblock.methods.fitting import identities
    from dblock.results.tables import among, write_table
    from dblock.storage.places import check_apart

    check_distinct({"-o": output, "--checkpoint": checkpoint})
    if output:
        check_table_target(output, location, known, known_graph, *reading.files)
    if checkpoint:
        check_apart(checkpoint, location, known, known_graph, *reading.files)
    with computing.started():
        whole = reading.read(location)
        graph = preparing.apply(whole)
        other = reading.read_alike(known_graph) if known_graph else None
        other = other and other.with_weights(preparing.weights.value)
        outcome = classified(graph, reading.node_table(known), column, checkpoint, seed, other)
        table = outcome.table
        if graph.n_nodes < whole.n_nodes:
            table = among(table, pa.table(identities(whole)), whole.components() == 0)
    if output or not json:
        table = beside(table, whole.nodes.drop_columns("node")) if with_nodes else table
        write_table([table], output, exact_ids=exact_ids)
    if json:
        print_json(outcome.facts)
