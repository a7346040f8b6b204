"""``dblock simulate``"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import typer

from dblock.cli.computing import Computing
from dblock.cli.groups import Seed, with_groups
from dblock.cli.help import Helpful
from dblock.cli.messages import say
from dblock.cli.outputs import check_distinct, check_table_target

simulate = typer.Typer(
    help="Sample a graph with known communities into a store.", no_args_is_help=True
)

_option = partial(typer.Option, rich_help_panel="The model")

Degree = Annotated[float, typer.Option(help="The mean degree; if directed, the mean out-degree.")]
Mixing = Annotated[float, _option(help="The share of edges that ignore the clusters.")]
Spread = Annotated[float, _option(help="The largest degree correction over the smallest.")]
Imbalance = Annotated[float, _option(help="The largest cluster's size over the smallest's.")]


@dataclass(frozen=True)
class Sampling:
    store: Annotated[str, typer.Argument(metavar="STORE.zarr", help="The store to write.")]
    nodes: Annotated[int, typer.Option(help="The number of nodes.")]
    k: Annotated[int, typer.Option("-k", "--clusters", help="The number of clusters.")]
    seed: Seed = 0
    truth: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write each node's cluster to this table.")
    ] = None
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a store.")] = False

    def run(self, model: str, degree: float | None, computing: Computing, **options: Any) -> None:
        from dblock import simulate as models
        from dblock.results.tables import write_table
        from dblock.simulate.truth import truth_table
        from dblock.storage import files

        check_distinct({"--truth": self.truth, "the store": self.store})
        if self.truth:
            check_table_target(self.truth)
        options |= {"store": self.store, "random_state": self.seed, "overwrite": self.overwrite}
        with computing.started():
            simulation = getattr(models, model)(self.nodes, self.k, degree, **options)
        if self.truth:
            write_table([truth_table(simulation)], self.truth)
        say(f"Wrote {files.redact(self.store)}: {simulation.graph}.")


@simulate.command(cls=Helpful)
@with_groups
def dcsbm(
    sampling: Sampling,
    *,
    degree: Degree,
    mixing: Mixing = 0.5,
    spread: Spread = 4.0,
    imbalance: Imbalance = 1.0,
    computing: Computing,
) -> None:
    """Undirected blocks with uneven degrees."""
    sampling.run("dcsbm", degree, computing, mixing=mixing, spread=spread, imbalance=imbalance)


@simulate.command(cls=Helpful)
@with_groups
def scbm(
    sampling: Sampling,
    *,
    degree: Degree,
    bipartite: Annotated[
        bool, _option("--bipartite", help="Make it bipartite, with --nodes rows.")
    ] = False,
    columns: Annotated[
        int | None, _option(help="A bipartite graph's columns. By default, as many as rows.")
    ] = None,
    column_clusters: Annotated[
        int | None, _option(help="The number of receiving clusters. By default, K.")
    ] = None,
    mixing: Mixing = 0.3,
    spread: Spread = 4.0,
    movers: Annotated[
        float | None,
        _option(help="The share of nodes whose two clusters differ. By default, chance decides."),
    ] = None,
    computing: Computing,
) -> None:
    """Separate sending and receiving blocks, directed or bipartite."""
    sampling.run(
        "scbm",
        degree,
        computing,
        n_columns=sampling.nodes if bipartite and columns is None else columns,
        n_column_clusters=column_clusters,
        mixing=mixing,
        spread=spread,
        movers=movers,
    )


@simulate.command(cls=Helpful)
@with_groups
def ncsbm(
    sampling: Sampling,
    *,
    degree: Degree,
    ratio: Annotated[
        float | None, _option(help="Density within clusters over between. By default, K + 1.")
    ] = None,
    covariates: Annotated[int | None, _option(help="How many there are. By default, K.")] = None,
    m1: Annotated[float, _option(help="A covariate's chance of 1 in its own cluster.")] = 0.8,
    m2: Annotated[float, _option(help="Its chance of 1 in the others.")] = 0.2,
    agreement: Annotated[
        float, _option(help="The share of nodes whose covariates follow their own cluster.")
    ] = 1.0,
    computing: Computing,
) -> None:
    """Undirected blocks, with binary covariates as node columns."""
    options = {"ratio": ratio, "n_covariates": covariates, "agreement": agreement}
    sampling.run("ncsbm", degree, computing, m1=m1, m2=m2, **options)


@simulate.command(cls=Helpful)
@with_groups
def dsbm(
    sampling: Sampling,
    *,
    degree: Degree,
    ratio: Annotated[float, _option(help="Density within clusters over between: p / q.")] = 1.0,
    eta: Annotated[float, _option(help="The chance that an edge runs against the flow.")] = 0.1,
    cycle: Annotated[bool, _option("--cycle", help="The last cluster flows to the first.")] = False,
    imbalance: Imbalance = 1.0,
    computing: Computing,
) -> None:
    """Blocks that show in the direction of edges, which flow from each to the next."""
    sampling.run("dsbm", degree, computing, ratio=ratio, eta=eta, cycle=cycle, imbalance=imbalance)


@simulate.command(cls=Helpful)
@with_groups
def pabm(
    sampling: Sampling,
    *,
    degree: Annotated[
        float | None, typer.Option(help="The mean degree. By default, probabilities reach 1.")
    ] = None,
    omega: Annotated[float, _option(help="The factor of popularities in other clusters.")] = 0.8,
    imbalance: Imbalance = 1.0,
    computing: Computing,
) -> None:
    """Undirected blocks in each of which a node has its own popularity."""
    sampling.run("pabm", degree, computing, omega=omega, imbalance=imbalance)


@simulate.command(cls=Helpful)
@with_groups
def spatial(
    sampling: Sampling,
    *,
    degree: Degree,
    crossing: Annotated[float, _option(help="The factor of an edge between regions.")] = 0.5,
    variation: Annotated[
        float, _option(help="How far regions lie from the atlas's, in region radii.")
    ] = 0.5,
    subject: Annotated[
        int | None, _option(min=0, help="A seed for the regions alone. By default, --seed.")
    ] = None,
    computing: Computing,
) -> None:
    """Voxels with coordinates and an atlas, and edges that fall off with distance."""
    options = {"crossing": crossing, "variation": variation, "subject": subject}
    sampling.run("spatial", degree, computing, **options)
