"""``dblock cohort``"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dblock.cli.computing import Computing
from dblock.cli.groups import Checkpoint, Clusters, Seed, with_groups
from dblock.cli.invocation import command_line
from dblock.cli.neuro import Neuro, check_image
from dblock.cli.outputs import Outputs, check_table_target
from dblock.cli.preparing import Weights, WeightsOption
from dblock.cli.reading import Reading
from dblock.errors import InputError

if TYPE_CHECKING:
    from dblock.results.result import Result

GRAPH_TABLE = "--write-graph-table"

_matching = partial(typer.Option, rich_help_panel="Reading the graph")
_solving = partial(typer.Option, rich_help_panel="Solving")
_testing = partial(typer.Option, rich_help_panel="Comparing the graphs")


@dataclass(frozen=True)
class Parameters:
    """The parameters of `dblock.JointSpectral`."""

    n_components: Annotated[
        int | None, _solving("-d", "--dimensions", min=1, help="Vectors to keep. By default 42.")
    ] = None
    tame: Annotated[
        bool | None,
        _solving("--tame/--no-tame", help="Weigh edges by log(1 + w / median)."),
    ] = None
    tol: Annotated[float | None, _solving(help="The solver's relative residual.")] = None
    max_passes: Annotated[int | None, _solving(help="The most passes of the solver.")] = None
    checkpoint: Checkpoint = None
    group_column: Annotated[
        str | None, _testing(metavar="NAME", help="What to test: groups, or a number such as age.")
    ] = None
    subject_column: Annotated[
        str | None,
        _testing(metavar="NAME", help="Whom a graph is of, or none. By default, subject."),
    ] = None
    contrast: Annotated[
        str | None, _testing(metavar="A,B", help="Test only these two groups: A over B.")
    ] = None
    adjust: Annotated[
        str | None, _testing(metavar="NAMES", help="Columns of --groups to hold fixed, as sex,age.")
    ] = None
    blocks: Annotated[
        str | None, _testing(metavar="COLUMN", help="A node column to test, in place of clusters.")
    ] = None
    fdr: Annotated[
        float | None, _testing(metavar="RATE", help="The false discovery rate. By default 0.05.")
    ] = None


@dataclass(frozen=True)
class Tables:
    distances: Annotated[
        str | None, _testing(metavar="FILE", help="Write the distances between the graphs.")
    ] = None
    graphs: Annotated[
        str | None,
        _testing(
            GRAPH_TABLE, metavar="FILE", help="Write each graph's size, and if it stands out."
        ),
    ] = None
    differences: Annotated[
        str | None, _testing(metavar="FILE", help="Write the nodes and pairs that differ.")
    ] = None

    def by_option(self) -> dict[str, str | None]:
        return {
            "--distances": self.distances,
            GRAPH_TABLE: self.graphs,
            "--differences": self.differences,
        }

    def write(self, result: "Result", exact_ids: bool) -> None:
        from dblock.results.cohorts import distance_table
        from dblock.results.tables import write_table

        for name, file in vars(self).items():
            if file:
                table = distance_table(result) if name == "distances" else result.details[name]
                write_table([table], file, exact_ids=exact_ids)


@with_groups
def cohort(
    context: typer.Context,
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...",
            help="Files or stores, a pattern, a manifest, a stack or one table.",
        ),
    ],
    *,
    k: Clusters = None,
    by: Annotated[
        str | None, _matching(metavar="COLUMN", help="In one table, each edge's graph.")
    ] = None,
    on: Annotated[
        str | None, _matching(metavar="x,y,z", help="Match nodes by these columns, and not by id.")
    ] = None,
    weights: WeightsOption = Weights.raw,
    groups: Annotated[
        str | None, _testing(metavar="FILE", help="A row a graph: its group, and any subject.")
    ] = None,
    seed: Seed = 0,
    tables: Tables,
    parameters: Parameters,
    outputs: Outputs,
    reading: Reading,
    neuro: Neuro,
    computing: Computing,
) -> None:
    """Cluster many graphs together, and say how they differ."""
    from dblock.methods.joint import JointSpectral
    from dblock.readers.cohorts import as_cohort
    from dblock.readers.cohorts.listing import listed_paths
    from dblock.results.result import amended
    from dblock.runtime.job import job
    from dblock.storage.places import check_apart, origins

    given = {name: value for name, value in vars(parameters).items() if value is not None}
    for name in (
        "differences",
        "group_column",
        "subject_column",
        "contrast",
        "adjust",
        "blocks",
        "fdr",
    ):
        if not groups and (vars(tables) | given).get(name) is not None:
            raise InputError(f"--{name.replace('_', '-')} needs --groups FILE. Give that too.")
    if reading.id_column and not reading.nodes:
        raise InputError(
            "--id-column is for --nodes FILE. In a manifest's tables, call the ids node."
        )
    if neuro.atlas and not outputs.image:
        raise InputError("For a cohort, --atlas applies only with -o labels.nii.gz. Add it.")
    neuro.check(reading.reference, outputs.image, None, "joint")
    with computing.started(), job():
        inputs = (
            *sources,
            *listed_paths(sources),
            groups,
            neuro.atlas,
            *reading.files,
        )
        outputs.check(*inputs, others=tables.by_option() | {"--checkpoint": parameters.checkpoint})
        for file in filter(None, vars(tables).values()):
            check_table_target(file, *inputs)
        if parameters.checkpoint:
            check_apart(parameters.checkpoint, *inputs)
        options: dict[str, Any] = reading.keywords() | {
            "by": by,
            "on": on,
            "places_labels": bool(outputs.image),
            "weights": weights.value,
        }
        graphs = as_cohort(sources, **options)
        outputs.check_columns(graphs.nodes.column_names)
        places = neuro.locate(graphs, graphs, reading.reference, outputs.image)
        check_image(places, outputs.image)
        result = JointSpectral(k, random_state=seed, **given).fit(graphs, groups=groups).result_
        result = amended(result, inputs=origins(*inputs, result))
        if places and outputs.image:
            places.write_labels(result, outputs.image)
    tables.write(result, outputs.exact_ids)
    outputs.write(result.with_command(command_line(context)))
