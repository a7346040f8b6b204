"""What goes on the page of a result, and what is said of each picture."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from dblock.report import tables
from dblock.report.choices import plot_bic, plot_criterion, plot_spectrum, plot_tuning
from dblock.report.embedding import MOST_CLUSTERS, plot_embedding
from dblock.report.flows import MOST_DRAWN, MOST_WRITTEN, plot_flows
from dblock.report.matrices import plot_adjacency, plot_blocks, plot_popularities
from dblock.report.nodes import plot_movers, plot_sizes
from dblock.report.reading import side_of, sides
from dblock.report.style import figure
from dblock.report.tables import Table
from dblock.report.tree import plot_tree
from dblock.results.result import Result

METHODS = {
    "regularized": "Regularized spectral clustering",
    "hierarchical": "Hierarchical spectral clustering",
    "types": "Types from connectivity",
    "disim": "DI-SIM co-clustering",
    "spherical": "Spherical mixture",
    "casc": "Covariate-assisted clustering",
    "hermitian": "Hermitian maximum likelihood",
    "pabm": "Sparse subspace clustering",
}
_SCORES = ("modularity", "conductance", "command")


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    plot: Callable[..., Any]


def headline(result: Result) -> str:
    counts = [(len(side.sizes), side.name.lower()) for side in dict.fromkeys(sides(result))]
    return ", ".join(f"{k:,} {name}{'' if k == 1 else 's'}" for k, name in counts)


def key_figures(result: Result) -> dict[str, str]:
    scores = {"Modularity": "modularity", "Mean conductance": "conductance"}
    return {
        "Nodes": f"{len(result.table):,}",
        "Unplaced": f"{result.n_unplaced:,}",
        **{name: f"{result.details[k]:.3f}" for name, k in scores.items() if k in result.details},
        "Passes": f"{result.n_passes:,}",
        "Residual": f"{result.residual:.1g}",
    }


def findings(result: Result) -> dict[str, str]:
    """The method's own numbers and words."""
    return {
        name.replace("_", " "): figure(value) if isinstance(value, float) else str(value)
        for name, value in result.details.items()
        if isinstance(value, int | float | str) and name not in _SCORES
    }


def overview(result: Result) -> Iterator[Picture]:
    if "bin_weights" in result.details:
        yield Picture(
            "Adjacency",
            "Nodes are ordered by cluster, then by falling degree, and pooled in bins. Good "
            "clusters make blocks that differ from their neighbours.",
            plot_adjacency,
        )
    if len(result.details.get("linkage", ())) > 1:
        caption = "Each branch is as wide as its nodes. --levels writes the labels at any height."
        yield Picture("Tree", caption, plot_tree)
    yield from (_embedding(result, side) for side in side_names(result))
    caption = "A drop at the line supports this K. Without one, other values of K may do as well."
    if result.method == "hermitian":
        caption = "The vectors are complex, so it takes fewer than K to part K clusters."
    if result.method != "types":  # Its spectrum is that of the profiles, and says nothing of K.
        caption += " The values that were not used are rough."
        yield Picture("Spectrum", caption, plot_spectrum)
    yield Picture("Cluster sizes", "Unplaced nodes are in no cluster.", plot_sizes)
    if "block_weights" in result.details:
        caption = "The density of edges from each cluster, a row, to each cluster, a column."
        yield Picture("Block matrix", caption, plot_blocks)


def own_view(result: Result) -> Iterator[Picture | Table]:
    """Whatever only some methods find."""
    if "movement" in result.table.column_names:
        caption = "The nodes whose place as a sender lies farthest from their place as a receiver."
        yield Picture("Top movers", caption, plot_movers)
        yield tables.mover_table(result)
    if "flow" in result.details:
        caption = "An arrow is as wide as its weight. The greater of each pair is dark."
        if result.n_clusters > MOST_WRITTEN:
            caption = "An arrow is as wide as the weight one way, less the weight back."
        if result.n_clusters > MOST_DRAWN:
            caption = "The weight from a row's cluster to a column's, less the weight back."
        yield Picture("Flows", caption, plot_flows)
        yield tables.flow_table(result)
    for side in side_names(result) if "bic" in result.details else ():
        yield Picture(
            f"BIC grid of the {side}s" if "side" in result.table.column_names else "BIC grid",
            "Darker is better, and the ring marks the choice. A model with a cross could not be "
            "chosen, and a grey one was not fitted.",
            partial(plot_bic, side=side),
        )
    yield from (picture for name, picture in _OWN_PICTURES.items() if name in result.details)


def side_names(result: Result) -> list[str]:
    rows, columns = sides(result)
    return ["row"] if rows is columns else ["row", "column"]


def _embedding(result: Result, side: str) -> Picture:
    nodes = side_of(result, side)
    caption = "A sample of the nodes, on a plane that parts the clusters."
    if len(nodes.sizes) > MOST_CLUSTERS:
        caption = (
            f"A sample of the nodes, on a plane that parts the {MOST_CLUSTERS} largest clusters. "
            "The other clusters are grey."
        )
    if nodes.vectors.stop - nodes.vectors.start > 2:
        caption += " Clusters that overlap here may lie apart in other directions."
    return Picture(
        f"Embedding by {nodes.name.lower()}", caption, partial(plot_embedding, side=side)
    )


_OWN_PICTURES = {
    "tuning_curve": Picture(
        "Tuning curve",
        "As h grows, the vectors hold less of the graph and more of the covariates. The black "
        "curve is the criterion: the most balance, or the least sum of squares.",
        plot_tuning,
    ),
    "popularities": Picture(
        "Popularities",
        "A column is a node. Two nodes are joined with the product of each one's popularity in "
        "the other's cluster.",
        plot_popularities,
    ),
    "criterion": Picture(
        "Choice of K", "The squared error of the model, plus a penalty for K.", plot_criterion
    ),
}
