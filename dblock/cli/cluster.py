"""``dblock cluster``"""

import inspect
from typing import Annotated, Any

import typer

import dblock
from dblock.cli import method_options as flags
from dblock.cli.computing import Computing
from dblock.cli.groups import Clusters, GraphArgument, Seed, with_groups
from dblock.cli.invocation import command_line
from dblock.cli.methods import Method, estimator_for
from dblock.cli.neuro import Neuro, check_image, require_voxels
from dblock.cli.outputs import Outputs
from dblock.cli.preparing import Preparing
from dblock.cli.reading import Reading
from dblock.errors import InputError


@with_groups
def cluster(
    context: typer.Context,
    location: GraphArgument,
    *,
    k: Clusters = None,
    method: Annotated[Method, typer.Option(help="")] = Method["auto"],
    covariates: Annotated[
        str | None, typer.Option(metavar="FILE", help="What else is known of each node.")
    ] = None,
    contiguous: Annotated[
        bool, typer.Option("--contiguous", help="Make each cluster one piece in space.")
    ] = False,
    seed: Seed = 0,
    outputs: Outputs,
    reading: Reading,
    preparing: Preparing,
    neuro: Neuro,
    computing: Computing,
    solving: flags.SolvingOptions,
    tree: flags.TreeOptions,
    regularized: flags.RegularizedOptions,
    disim: flags.DiSimOptions,
    hermitian: flags.HermitianOptions,
    casc: flags.CovariateOptions,
    spherical: flags.SphericalOptions,
    pabm: flags.SubspaceOptions,
) -> None:
    """Find a graph's communities, and write each node's cluster."""
    from dblock.methods.fitting import with_node_columns
    from dblock.results.result import amended
    from dblock.storage.places import check_apart, origins

    sources = location, covariates, neuro.atlas, *reading.files
    outputs.check(*sources, others={"--checkpoint": solving.checkpoint})
    if solving.checkpoint:
        check_apart(solving.checkpoint, *sources)
    is_placed = outputs.image or contiguous or reading.mask
    neuro.check(reading.reference, is_placed, covariates, method.value)
    with computing.started():
        whole = reading.read(location, places_labels=bool(is_placed or neuro.atlas))
        outputs.check_columns(whole.nodes.column_names)
        name = method.value
        options = (solving, tree, regularized, disim, hermitian, casc, spherical, pabm)
        as_parcels = contiguous or bool(reading.mask and not whole.series)
        if as_parcels and (solving.stability or name == "disim"):
            raise InputError(
                "--contiguous and --mask change the clusters after the fit, so they do not go with "
                "--stability or --method disim. Leave one out."
            )
        if contiguous and whole.series and name == "auto" and not (covariates or neuro.atlas):
            name, as_parcels = "ward", False
        model = estimator_for(name, k, seed, options)
        inputs: dict[str, Any] = (
            {"covariates": reading.node_table(covariates)} if covariates else {}
        )
        if inputs and "covariates" not in inspect.signature(model.fit).parameters:
            raise InputError(f"--method {name} takes no --covariates. Use casc or auto.")
        graph = preparing.apply(whole)
        places = neuro.locate(whole, graph, reading.reference, is_placed)
        check_image(places, outputs.image)
        voxels = require_voxels(places, "--contiguous") if as_parcels else None
        if voxels:
            voxels.touching()  # It refuses a surface without a mesh, before the fit.
        inputs |= neuro.inputs(model, graph, places, covariates)
        result = model.fit(graph, **inputs).result_
        if voxels:
            result = dblock.neuro.parcellate(result, graph, voxels, contiguous=contiguous)
        if places and outputs.image:
            places.write_labels(result, outputs.image)
        if graph.n_nodes < whole.n_nodes:
            result = result.among(with_node_columns(whole), whole.components() == 0)
    del whole, graph, model, inputs, places, voxels  # The report needs their room.
    result = amended(result, inputs=origins(*sources, result))
    outputs.write(result.with_command(command_line(context)))
