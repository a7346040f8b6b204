"""``dblock embed``"""

from enum import StrEnum
from typing import Annotated

import typer

from dblock.cli.computing import Computing
from dblock.cli.groups import GraphArgument, Seed, with_groups
from dblock.cli.messages import say
from dblock.cli.outputs import ExactIds
from dblock.cli.preparing import Preparing
from dblock.cli.reading import Reading

Matrix = StrEnum("Matrix", ["laplacian", "adjacency"])


@with_groups
def embed(
    location: GraphArgument,
    *,
    dimensions: Annotated[int, typer.Option("-d", "--dimensions", help="How many vectors.")],
    output: Annotated[
        str | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .csv, .tsv, .parquet or .npy file."),
    ] = None,
    matrix: Annotated[
        Matrix,
        typer.Option(
            help="Whose vectors. Those of the adjacency matrix are scaled by the roots of their "
            "values, and a directed graph gets two sets: sending, then receiving."
        ),
    ] = Matrix.laplacian,
    seed: Seed = 0,
    exact_ids: ExactIds = False,
    reading: Reading,
    preparing: Preparing,
    computing: Computing,
) -> None:
    """Write each node's coordinates in the graph's leading vectors."""
    from dblock.graph.columns import table_of
    from dblock.methods.embedding import adjacency_embedding, laplacian_embedding
    from dblock.methods.fitting import identities
    from dblock.results.tables import embedding_kind, write_embedding
    from dblock.storage.outputs import check_file

    if output:
        check_file(output, embedding_kind(output), [location, reading.nodes])
    with computing.started():
        graph = preparing.apply(reading.read(location))
        method = adjacency_embedding if matrix is Matrix.adjacency else laplacian_embedding
        embedding = method(graph, dimensions, seed)
    write_embedding(table_of(identities(graph)), embedding, output, exact_ids=exact_ids)
    say(f"Embedded {graph} in {embedding.shape[1]} dimensions.")
