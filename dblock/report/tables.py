"""The page's tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.report.flows import flow_matrix
from dblock.report.matrices import block_matrix
from dblock.report.nodes import top_movers
from dblock.report.reading import Side, side_of, sides
from dblock.report.style import figure
from dblock.results.result import Result
from dblock.runtime.html_repr import shortened

MOST_CLUSTERS = 100
FLOWS = 10


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    head: list[str]
    rows: list[list[Any]]
    """A cell is a figure, as text, or else a list of the user's names."""


def cluster_table(result: Result, side: str) -> Table:
    nodes, (rows, columns) = side_of(result, side), sides(result)
    sizes = nodes.sizes[:MOST_CLUSTERS]
    cells: dict[str, list[Any]] = {
        nodes.name: [str(cluster) for cluster in range(len(sizes))],
        "Nodes": [f"{size:,}" for size in sizes],
        "Share": [f"{size / len(nodes.labels):.1%}" for size in sizes],
    }
    captions = []
    if rows is columns and "modularity" in result.details:
        weights = np.asarray(result.details["block_weights"])
        volumes = np.maximum((weights + weights.T).sum(axis=1), 1e-300)
        cells["Within"] = [f"{share:.0%}" for share in 2 * weights.diagonal() / volumes]
        captions.append("Within is the share of a cluster's weight that stays inside it.")
    if f"{side}_hubs" in result.details:
        cells["Members of highest degree"] = _hubs(result, nodes, result.details[f"{side}_hubs"])
    if len(nodes.sizes) > len(sizes):
        captions.append(f"These are the first {len(sizes)} of {len(nodes.sizes):,}.")
    lines = [list(line) for line in zip(*cells.values(), strict=False)]
    return Table(f"{nodes.name}s", " ".join(captions), list(cells), lines)


def block_table(result: Result) -> Table:
    matrix, name = block_matrix(result)
    shown = matrix[:MOST_CLUSTERS, :MOST_CLUSTERS]
    cut = f" These are the first {MOST_CLUSTERS} clusters." if shown.size < matrix.size else ""
    return Table(
        "The block matrix in figures",
        f"{name}, from a row's cluster to a column's.{cut}",
        ["", *map(str, range(shown.shape[1]))],
        [[str(cluster), *map(figure, row)] for cluster, row in enumerate(shown)],
    )


def mover_table(result: Result) -> Table:
    rows = [
        [[shortened(row["node"])], str(row["send_cluster"]), str(row["receive_cluster"])]
        for row in top_movers(result).to_pylist()
    ]
    caption = "One number means one cluster on both sides."
    if not result.parameters.get("stacked"):
        caption = "The two sides are numbered apart. With --stacked they share their clusters."
    return Table("Their clusters", caption, ["Node", "Sends in", "Receives in"], rows)


def flow_table(result: Result) -> Table:
    flow = flow_matrix(result)
    net = flow - flow.T
    pairs = np.unravel_index(np.argsort(-net, axis=None, kind="stable")[:FLOWS], net.shape)
    rows = [
        [str(a), str(b), figure(flow[a, b]), figure(flow[b, a]), f"{flow[a, b] / both:.0%}"]
        for a, b, both in zip(*pairs, (flow + flow.T)[pairs], strict=True)
        if net[a, b] > 0
    ]
    caption = "The pairs of clusters with the most weight one way, less the weight back."
    return Table("Net flows", caption, ["From", "To", "Weight", "Back", "One way"], rows)


def _hubs(result: Result, nodes: Side, hubs: Any) -> list[list[str]]:
    hubs = np.asarray(hubs)
    hubs = hubs[nodes.labels[hubs] < MOST_CLUSTERS]
    names: list[list[str]] = [[] for _ in nodes.sizes[:MOST_CLUSTERS]]
    for cluster, row in zip(nodes.labels[hubs], nodes.table_rows[hubs], strict=True):
        names[cluster].append(shortened(result.table["node"][row].as_py()))
    return names
