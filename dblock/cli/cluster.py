"""``dblock cluster``"""

import inspect
from typing import Annotated, Any

import typer

from dblock.cli import method_options as flags
from dblock.cli.computing import Computing
from dblock.cli.groups import Clusters, GraphArgument, Seed, with_groups
from dblock.cli.invocation import command_line
from dblock.cli.methods import Method, estimator_for
from dblock.cli.neuro import Neuro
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
    method: Annotated[Method, typer.Option(help="How to find them.")] = Method["auto"],
    covariates: Annotated[
        str | None, typer.Option(metavar="FILE", help="What else is known of each node.")
    ] = None,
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

    sources = location, covariates, reading.nodes, neuro.atlas, neuro.reference
    outputs.check(*sources, others={"--checkpoint": solving.checkpoint})
    if solving.checkpoint:
        check_apart(solving.checkpoint, *sources)
    neuro.check(outputs.image, covariates, method.value)
    with computing.started():
        whole = reading.read(location)
        name = method.value
        options = (solving, tree, regularized, disim, hermitian, casc, spherical, pabm)
        model = estimator_for(name, k, seed, options)
        inputs: dict[str, Any] = (
            {"covariates": reading.node_table(covariates)} if covariates else {}
        )
        if inputs and "covariates" not in inspect.signature(model.fit).parameters:
            raise InputError(f"--method {name} takes no --covariates. Use casc or auto.")
        graph = preparing.apply(whole)
        places = neuro.locate(whole, graph, outputs.image)
        inputs |= neuro.inputs(model, graph, places, covariates)
        result = model.fit(graph, **inputs).result_
        if places and outputs.image:
            places.write_labels(result, outputs.image)
        if graph.n_nodes < whole.n_nodes:
            result = result.among(with_node_columns(whole), whole.components() == 0)
    del whole, graph, model, inputs, places  # The report needs their room.
    result = amended(result, inputs=origins(*sources, result))
    outputs.write(result.with_command(command_line(context)))
