"""The adjacency matrix in the order of its clusters, summed in a few hundred bins a side."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dblock.clustering.blocks import BlockSums, block_sums, block_weights
from dblock.graph.graph import Graph
from dblock.results.partners import partner_tables

BINS = 200  # a side, and up to one more for each cluster
MOST_SEPARATE_CLUSTERS = 1000  # Every task holds a matrix of bins by bins.
HUBS = 5


@dataclass(frozen=True)
class Bins:
    """One side's nodes, by cluster and then by falling degree, with the unplaced last."""

    of_node: np.ndarray
    sizes: np.ndarray
    clusters: np.ndarray | None
    """Each bin's cluster, K standing for the unplaced. None if the clusters must share bins."""
    hubs: np.ndarray
    """The first few nodes of each cluster."""

    @classmethod
    def of(cls, labels: np.ndarray, degrees: np.ndarray, k: int) -> Self:
        n, groups = len(labels), np.where(labels < 0, k, labels).astype(np.min_scalar_type(k))
        order = _by_falling_value(degrees)
        order = order[np.argsort(groups[order], kind="stable")]
        members = np.bincount(groups, minlength=k + 1)
        firsts = np.cumsum(members) - members
        hubs = (firsts[:k, None] + np.arange(HUBS))[np.arange(HUBS) < members[:k, None]]

        separate = k <= MOST_SEPARATE_CLUSTERS
        runs = members if separate else np.array([n])
        counts = np.minimum(-(-runs * BINS // n), runs)
        run = np.repeat(np.arange(len(runs)), counts)
        place = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
        sizes = (runs[run] + place) // counts[run]  # They add up to the run (Hermite's identity).
        of_node = np.empty(n, np.int32)
        of_node[order] = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        return cls(of_node, sizes, run if separate else None, order[hubs])


def _by_falling_value(values: np.ndarray) -> np.ndarray:
    """A stable argsort at single precision. NumPy sorts whole numbers several times as fast."""
    bits = np.negative(values, dtype=np.float32).view(np.int32)
    ranks = np.where(bits < 0, -(bits & 0x7FFFFFFF), bits).astype(np.int64)
    return np.sort(ranks << 32 | np.arange(len(values))) & 0xFFFFFFFF


@dataclass(frozen=True)
class BinnedAdjacency:
    weights: np.ndarray
    """The total weight from each bin of rows to each bin of columns."""
    rows: Bins
    columns: Bins
    blocks: BlockSums | None
    """The total weight between clusters, unless there are too many."""


def binned_adjacency(
    graph: Graph, row_labels: np.ndarray, column_labels: np.ndarray, k: int
) -> BinnedAdjacency:
    """One light pass. No bin straddles two clusters, so the sums by cluster come with it."""
    if row_labels is column_labels:
        rows = columns = Bins.of(row_labels, graph.out_degrees + graph.in_degrees, k)
    else:
        rows = Bins.of(row_labels, graph.out_degrees, k)
        columns = Bins.of(column_labels, graph.in_degrees, k)
    weights = block_sums(graph, rows.of_node, columns.of_node).weights
    if rows.clusters is None or columns.clusters is None:
        return BinnedAdjacency(weights, rows, columns, None)
    cells = rows.clusters[:, None] * (k + 1) + columns.clusters
    sums = np.bincount(cells.ravel(), weights.ravel(), (k + 1) ** 2).reshape(k + 1, k + 1)
    return BinnedAdjacency(weights, rows, columns, BlockSums.of(sums))


def block_details(
    graph: Graph, rows: np.ndarray, columns: np.ndarray, k: int, *, uses_direction: bool = False
) -> dict[str, Any]:
    """The scores of a partition, and all that a report needs of the edges, from one pass.

    The scores are of what was clustered: A + Aᵀ, unless the method uses direction.
    """
    if not k:
        return {}
    binned = binned_adjacency(graph, rows, columns, k)
    details: dict[str, Any] = {"bin_weights": binned.weights}
    for side, bins in ("row", binned.rows), ("column", binned.columns):
        details |= {f"{side}_bins": bins.sizes, f"{side}_hubs": bins.hubs}
    if (sums := binned.blocks) is None:
        weights = block_weights(graph, rows, columns)
        partners = partner_tables(weights, one_sided=rows is columns, directed=graph.directed)
        return details | {f"{side}_partners": table for side, table in partners.items()}
    details["block_weights"] = sums.weights[: rows.max() + 1, : columns.max() + 1]
    if graph.totals.lightest >= 0:
        scored = sums if rows is columns else sums.matched()
        if rows is columns and graph.directed and not uses_direction:
            volumes = sums.sent + sums.received
            scored = BlockSums(sums.weights + sums.weights.T, volumes, volumes, 2 * sums.total)
        details["modularity"] = scored.modularity
        details["conductance"] = float(scored.conductances.mean())
    return details
