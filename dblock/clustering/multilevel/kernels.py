"""The inner loops that sum a slab's rows by their columns' labels. -1 is in no cluster."""

import numpy as np
from numba import float32, int64, uint32, uint64

from dblock.clustering.multilevel.row_kernels import (
    CLOSE,
    fetch_ahead,
    list_others,
    row_buffers,
    weight_of,
)
from dblock.runtime.compiled import kernel, prefetch

_HASH = 0x9E3779B1  # 2³² over the golden ratio


@kernel()
def renumbered(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels numbered from 0 as they occur, by hashing, and the label that each number was."""
    slots = np.full(2 * len(labels) + 1, -1, np.int32)
    numbers, distinct, n_distinct = np.full_like(labels, -1), np.empty_like(labels), 0
    for at, label in enumerate(labels):
        if label >= 0:
            slot = int64(uint64(uint32(label * _HASH)) * uint64(len(slots)) >> uint64(32))
            while slots[slot] >= 0 and distinct[slots[slot]] != label:
                slot = (slot + 1) % len(slots)
            if slots[slot] < 0:
                slots[slot], distinct[n_distinct], n_distinct = n_distinct, label, n_distinct + 1
            numbers[at] = slots[slot]
    return numbers, distinct[:n_distinct]


@kernel()
def members_by_label(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a label, sorted by it, and where each label's rows begin."""
    starts = np.zeros(labels.max() + 2 if len(labels) else 1, np.int64)
    for label in labels:
        starts[label + 1] += label >= 0
    bounds, used = np.zeros_like(starts), 0
    for label in range(len(starts) - 1):
        used += starts[label + 1] > 0
        starts[label + 1] += starts[label]
        bounds[used] = starts[label + 1]
    rows = np.empty(starts[-1], np.int64)
    for row, label in enumerate(labels):
        if label >= 0:
            rows[starts[label]] = row
            starts[label] += 1
    return rows, bounds[: used + 1]


@kernel()
def sum_by_label(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    bounds: np.ndarray,
    labels: np.ndarray,
    k: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A CSR matrix whose row g sums ``rows[bounds[g] : bounds[g + 1]]``. Columns may repeat."""
    sums, starts, n_met = np.zeros(k), np.zeros(len(bounds), np.int64), 0
    met, totals = np.empty(len(indices) + 1, np.int32), np.empty(len(indices), np.float32)
    others, other_weights = row_buffers(indptr)
    for group in range(len(bounds) - 1):
        for turn in range(bounds[group], bounds[group + 1]):
            fetch_ahead(indptr, indices, weights, rows, turn)
            row = rows[uint64(turn)]
            start, stop = indptr[uint64(row)], indptr[uint64(row + 1)]
            if start == stop:
                continue
            usual = labels[uint32(indices[uint64((start + stop) // 2)])]  # a guess
            inside, _, count = list_others(
                indices, weights, start, stop, labels, usual, -1, others, other_weights
            )
            for at in range(uint64(count)):
                if others[at] >= 0:
                    met[uint64(n_met)] = others[at]
                    n_met += sums[uint32(others[at])] == 0
                    sums[uint32(others[at])] += other_weights[at]
            if usual >= 0:
                met[uint64(n_met)] = usual
                n_met += sums[uint32(usual)] == 0
                sums[uint32(usual)] += inside
        for at in range(uint64(starts[group]), uint64(n_met)):
            totals[at], sums[uint32(met[at])] = sums[uint32(met[at])], 0
        starts[group + 1] = n_met
    return totals[:n_met].copy(), met[:n_met].copy(), starts


@kernel(inline=True)
def _crowding(fullness: float) -> float:
    """The share of its degree that a node pays to be in a cluster with this share of the cap."""
    return max(fullness - 0.5, 0.0) ** 2 / 2


@kernel()
def move_nodes(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first_row: int,
    order: np.ndarray,
    degrees: np.ndarray,
    volumes: np.ndarray,
    labels: np.ndarray,
    in_doubt: np.ndarray,
    total: float,
    cap: float,
) -> int:
    """Give each row's node in turn the label that most raises modularity, and count the moves.

    Clusters are held near the volume ``cap`` by a cost, which a small lone node is spared if it has
    nowhere else to go, such as a leaf of a hub. A row stays ``in_doubt`` if it moved or nearly did.
    """
    table = np.empty(2 * len(volumes))  # A label's sum and its volume share a cache line.
    for label in range(uint64(len(volumes))):
        table[uint64(2) * label], table[uint64(2) * label + uint64(1)] = 0, volumes[label]
    others, other_weights = row_buffers(indptr)
    met, per_cap, per_total, moves = np.empty(len(others), np.uint32), 1 / cap, 1 / total, 0
    for turn in range(len(order)):
        fetch_ahead(indptr, indices, weights, order, turn)
        prefetch(degrees, order[uint64(min(turn + 16, len(order) - 1))])
        row = order[uint64(turn)]
        node, degree = first_row + row, degrees[uint64(row)]
        start, stop, label = indptr[uint64(row)], indptr[uint64(row + 1)], labels[uint64(node)]
        in_doubt[uint64(row)] = False
        inside, loop, count = list_others(
            indices, weights, start, stop, labels, label, node, others, other_weights
        )
        home, cost = uint32(2 * label), degree * per_total
        rest = table[uint32(home + 1)] - degree
        best, gain = home, inside - loop - cost * rest + degree * (1e-9 - _crowding(rest * per_cap))
        if gain >= degree - inside:  # No other cluster can offer as much.
            continue
        n_met = uint64(0)
        for at in range(uint64(count)):
            met[n_met] = place = uint32(2 * others[at])
            n_met += uint64(table[place] == 0)
            table[place] += other_weights[at]
        fallback, fallback_gain = home, 0.0 if rest < 1e-9 * degree and 8 * degree < cap else np.inf
        rival = 0.0
        for at in range(n_met):
            place = met[at]
            volume = table[uint32(place + 1)]
            modularity, table[place] = table[place] - cost * volume, 0
            rival = max(rival, modularity)
            if modularity > fallback_gain:
                fallback, fallback_gain = place, modularity
            if modularity > gain and modularity - degree * _crowding(volume * per_cap) > gain:
                best, gain = place, modularity - degree * _crowding(volume * per_cap)
        best = fallback if best == home else best
        in_doubt[uint64(row)] = (best != home) | (rival > CLOSE * gain)
        if best != home:
            labels[uint64(node)], table[uint32(home + 1)] = best // 2, rest
            table[uint32(best + 1)] += degree
            moves += 1
    return moves


@kernel()
def firmness(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first_row: int,
    leaves: np.ndarray,
    homes: np.ndarray,
    steadiness: np.ndarray,
) -> np.ndarray:
    """For each row: its weight to its own cluster, the same with each edge counted by the
    steadiness of the leaf at its far end, and its weight to the next best cluster.

    ``homes`` gives each leaf's cluster. It and ``steadiness`` start with the leaf -1.
    """
    weights_to, sums = np.zeros((3, len(indptr) - 1), np.float32), np.zeros(homes.max() + 2)
    others, other_weights = row_buffers(indptr)
    for row in range(len(indptr) - 1):
        home, count = homes[leaves[first_row + row] + 1], uint64(0)
        inside, steady, rival = 0.0, 0.0, 0.0
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            leaf, weight = uint32(leaves[uint32(indices[entry])] + 1), weight_of(weights, entry)
            others[count], other_weights[count] = homes[leaf] + 1, weight
            count += uint64(homes[leaf] != home)
            weight *= float32(homes[leaf] == home)
            inside += weight
            steady += weight * steadiness[leaf]
        for at in range(count):
            sums[uint32(others[at])] += other_weights[at]
        sums[0] = 0
        for at in range(count):
            rival, sums[uint32(others[at])] = max(rival, sums[uint32(others[at])]), 0
        weights_to[0, row], weights_to[1, row], weights_to[2, row] = inside, steady, rival
    return weights_to


@kernel()
def side_by_side(
    indptr: np.ndarray, values: np.ndarray, other_indptr: np.ndarray, other_values: np.ndarray
) -> np.ndarray:
    """Each row of one slab, followed by the same row of another."""
    both, at = np.empty(len(values) + len(other_values), values.dtype), int64(0)
    for row in range(len(indptr) - 1):
        for part in (
            values[indptr[row] : indptr[row + 1]],
            other_values[other_indptr[row] : other_indptr[row + 1]],
        ):
            for value in part:
                both[uint64(at)] = value
                at += 1
    return both


@kernel()
def append_to_rows(
    columns: np.ndarray,
    weights: np.ndarray,
    first_row: int,
    ends: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill a slab from runs of entries, each of which follows the complement of its row."""
    row = 0
    for at, column in enumerate(columns):
        if column < 0:
            row = ~column - first_row
        else:
            indices[ends[row]], values[ends[row]] = column, weights[at]
            ends[row] += 1
