"""``dblock embed``"""

from enum import StrEnum
from typing import Annotated

import typer

from dblock.cli.computing import Computing
from dblock.cli.groups import GraphArgument, Seed, with_groups
from dblock.cli.messages import say
from dblock.cli.neuro import Neuro, check_image, require_voxels
from dblock.cli.outputs import ExactIds, as_image, image_kind
from dblock.cli.preparing import Preparing
from dblock.cli.reading import Reading

Matrix = StrEnum("Matrix", ["laplacian", "adjacency", "diffusion"])


@with_groups
def embed(
    location: GraphArgument,
    *,
    dimensions: Annotated[int, typer.Option("-d", "--dimensions", help="How many vectors.")],
    output: Annotated[
        str | None,
        typer.Option(
            "-o", "--output", metavar="FILE", help="A table, .npy, .nii.gz or .dscalar.nii."
        ),
    ] = None,
    matrix: Annotated[
        Matrix,
        typer.Option(
            help="Whose vectors. Those of the adjacency matrix are scaled by the roots of their "
            "values, and a directed graph gets two sets: sending, then receiving. diffusion gives "
            "a brain's gradients."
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
    from dblock.methods import embedding as embeddings
    from dblock.methods.fitting import identities
    from dblock.results.tables import embedding_kind, write_embedding
    from dblock.storage.outputs import check_file

    image = as_image(output)
    if output:
        check_file(
            output,
            image_kind(image, True) if image else embedding_kind(output),
            [location, *reading.files],
        )
    with computing.started():
        graph = preparing.apply(reading.read(location, places_labels=bool(image)))
        places = Neuro().locate(graph, graph, reading.reference, image)
        voxels = require_voxels(places, image) if image else None
        check_image(places, image, is_embedding=True)
        embedding = getattr(embeddings, f"{matrix}_embedding")(graph, dimensions, seed)
        if voxels and image:
            voxels.write_embedding(embedding, image)
    if not image:
        write_embedding(table_of(identities(graph)), embedding, output, exact_ids=exact_ids)
    say(f"Embedded {graph} in {embedding.shape[1]} dimensions.")
