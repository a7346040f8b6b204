"""``dblock export``"""

from typing import Annotated

import typer

from dblock.cli.computing import Budget
from dblock.cli.describe import IdColumn, Nodes, ResultArgument, open_annotated
from dblock.cli.groups import with_groups
from dblock.cli.neuro import Neuro, check_image, require_voxels
from dblock.cli.outputs import ExactIds, WithNodes, as_image, image_kind


@with_groups
def export(
    store: ResultArgument,
    *,
    output: Annotated[
        str | None,
        typer.Option("-o", "--output", metavar="FILE", help="A table, or a brain image."),
    ] = None,
    embedding: Annotated[
        bool, typer.Option("--embedding", help="Write the embedding, which may be a .npy too.")
    ] = False,
    reference: Annotated[
        str | None, typer.Option(metavar="IMAGE", help="The grid, if the result has none.")
    ] = None,
    nodes: Nodes = None,
    id_column: IdColumn = None,
    with_nodes: WithNodes = False,
    exact_ids: ExactIds = False,
    neuro: Neuro,
    budget: Budget,
) -> None:
    """Write a saved result as any kind of file. It needs no graph."""
    from dblock.results.result import fitted_nodes, key_columns, labels_file
    from dblock.results.tables import embedding_kind, write_embedding, write_table
    from dblock.storage import kinds, outputs

    neuro.check(reference, image := as_image(output))
    with budget.started():
        result = open_annotated(store, nodes, id_column)
        if output:
            table = embedding_kind(output) if embedding and not image else kinds.TABLE
            kind = image_kind(image, embedding) if image else table
            outputs.check_file(output, kind, [result, nodes, reference, neuro.atlas])
        fitted = fitted_nodes(result)
        if not image and embedding:
            ids = fitted.table.select(key_columns(result))
            write_embedding(ids, result.embedding, output, exact_ids=exact_ids)
        elif not image:
            write_table([labels_file(result, with_nodes)], output, exact_ids=exact_ids)
        elif places := neuro.locate(result, fitted, reference, image):
            check_image(places, image, is_embedding=embedding)
            if embedding:
                require_voxels(places, image).write_embedding(result.embedding, image)
            else:
                places.write_labels(result, image)
