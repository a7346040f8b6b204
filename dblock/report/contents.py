"""The pictures on the page of a result, and what is said of each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

from dblock.report import tables
from dblock.report.annotations import MOST_NARROW, plot_annotations, shown_shares
from dblock.report.choices import plot_bic, plot_criterion, plot_spectrum, plot_tuning
from dblock.report.cohort import plot_distances, plot_graph_map
from dblock.report.differences import (
    PANELS_ACROSS,
    difference_table,
    plot_differences,
    plot_findings,
)
from dblock.report.embedding import MOST_CLUSTERS, plot_embedding
from dblock.report.flows import MOST_DRAWN, MOST_WRITTEN, plot_flows
from dblock.report.matrices import plot_adjacency, plot_blocks, plot_popularities
from dblock.report.naming import LONGEST_VALUE, named
from dblock.report.nodes import plot_movers, plot_sizes
from dblock.report.reading import side_of, sides
from dblock.report.slices import plot_slices
from dblock.report.space import coordinates, plot_space
from dblock.report.stability import plot_cluster_stability, plot_level_stability
from dblock.report.style import PALETTE
from dblock.report.surface import plot_surface
from dblock.report.tables import Table
from dblock.report.tree import plot_tree
from dblock.results.result import Result
from dblock.runtime.html_repr import shortened

MOST_ANNOTATIONS = 4


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    plot: Callable[..., Any]
    wide: bool = False
    height: float = 4.3


def cohort(result: Result) -> Iterator[Picture | Table]:
    """The graphs of a cohort, beside each other."""
    if "distances" not in result.details:
        return
    caption = "Between the graphs' scores. Like graphs stand side by side."
    yield Picture("Distances", caption, plot_distances, height=4.7)
    caption = "A point is a graph. Those that stand out are named."
    yield Picture("Map of the graphs", caption, plot_graph_map, height=4.7)
    if "differences" in result.details:
        caption = "How much of each pair's variance the test explains. White: none was found."
        yield Picture("Where they differ", caption, plot_differences, True, height=5.2)
        if len(result.details.get("strongest", ())):
            caption = "A point is a graph, scaled to the cohort's weight and not adjusted."
            rows = -(-len(result.details["strongest"]) // PANELS_ACROSS)
            yield Picture("Strongest findings", caption, plot_findings, True, height=3.1 * rows)
        yield from (difference_table(result, kind) for kind in ("pair", "node"))


def meaning(result: Result) -> Iterator[Picture]:
    """The clusters against the node columns."""
    for side in side_names(result):
        clusters, two = named(result, side), len(side_names(result)) > 1
        name = clusters.description.partition.name
        for tally in clusters.tallies[: MOST_ANNOTATIONS // (1 + two)]:
            rows, values, _ = shown_shares(clusters, tally)
            caption = "The share of each value among a cluster's annotated nodes."
            if len(rows) < len(clusters.names):
                caption += f" These are the {len(rows)} largest clusters with enough of them."
            if len(values) < len(tally.values):
                caption += f" Of {len(tally.values):,} values, {len(values)} are shown."
            titles = [*tally.named(values).to_pylist(), *map(clusters.title, rows)]
            longest = min(max(len(str(title)) for title in titles), LONGEST_VALUE)
            yield Picture(
                f"{name}s by {shortened(tally.name)}",
                caption,
                partial(plot_annotations, column=tally.name, side=side),
                wide=len(values) > MOST_NARROW or longest > 24,
                height=max(4.3, 1.4 + 0.125 * len(rows)) + 0.06 * max(longest - 12, 0),
            )
    if "mesh_points" in result.details and result.n_clusters:
        yield Picture("Surface", "Grey vertices have no cluster.", plot_surface, True, height=7)
    if "grid" in result.details and result.n_clusters:
        caption = "Axial, coronal and sagittal, at these millimetres. White voxels have no cluster."
        yield Picture("Slices", caption, plot_slices, wide=True, height=6.4)
        return
    planes = list(combinations(coordinates(result), 2))
    caption = "A sample of the nodes at their coordinates, by cluster."
    if result.n_clusters > len(PALETTE):
        caption += f" The {len(PALETTE)} colours repeat."
    for plane in planes if result.n_clusters else ():
        title = "In space: {} and {}".format(*map(shortened, plane))
        yield Picture(title, caption, partial(plot_space, columns=plane))


def trust(result: Result) -> Iterator[Picture]:
    """The tree, and the stability of its levels and of the clusters."""
    if len(result.details.get("linkage", ())) > 1:
        caption = "Each branch is as wide as its nodes. --levels writes the labels at any height."
        yield Picture("Tree", caption, plot_tree, wide="refits" in result.details)
    if "refits" not in result.details:
        return
    if len(result.details["level_stability"]) > 1:
        yield Picture(
            "Stability by level",
            "How well each cut of the tree comes back, from other seeds and on 90% of the edges. "
            "The green band is stable, and the ring marks the K to publish.",
            plot_level_stability,
        )
    for side in side_names(result):
        yield Picture(
            f"Stability by {side_of(result, side).name.lower()}",
            "How like each cluster is to its closest in a refit. Those in the green band come "
            "back, and those under 0.5 dissolve.",
            partial(plot_cluster_stability, side=side),
        )


def overview(result: Result) -> Iterator[Picture]:
    if "bin_weights" in result.details:
        yield Picture(
            "Adjacency",
            "Nodes are ordered by cluster, then by falling degree, and pooled in bins. Good "
            "clusters make blocks that differ from their neighbours.",
            plot_adjacency,
        )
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
