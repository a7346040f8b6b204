"""The inner loops that sum a slab's rows by their columns' labels.

``weights`` is empty where all are 1. The label -1 is in no cluster. Each row's labels are fetched
in a loop of their own, in which cache misses overlap, and are summed in a second loop.
"""

from typing import Any

import numpy as np
from numba import float64, int32, int64, uint32, uint64

from dblock.runtime.compiled import kernel, prefetch

CERTAIN = 2**20  # A belief of 1, in the fixed point in which beliefs are stored.
_HASH = 0x9E3779B1  # 2³² over the golden ratio


@kernel()
def renumbered(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels numbered from 0 as they occur, by hashing, and the label that each number was."""
    slots = np.full(2 * len(labels) + 1, -1, np.int32)
    numbers, distinct, found = np.full_like(labels, -1), np.empty_like(labels), 0
    for at, label in enumerate(labels):
        if label >= 0:
            slot = int64(uint64(uint32(label * _HASH)) * uint64(len(slots)) >> uint64(32))
            while slots[slot] >= 0 and distinct[slots[slot]] != label:
                slot = (slot + 1) % len(slots)
            if slots[slot] < 0:
                slots[slot], distinct[found], found = found, label, found + 1
            numbers[at] = slots[slot]
    return numbers, distinct[:found]


@kernel()
def members_by_label(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows in the order of their labels, less those of -1, and where each label's begin."""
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


@kernel(inline=True)
def _weight(weights: np.ndarray, entry: int) -> Any:
    if len(weights):
        return float64(weights[uint64(entry)])
    return 1.0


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
    sums, starts, found = np.zeros(k), np.zeros(len(bounds), np.int64), 0
    met, totals = np.empty(len(indices) + 1, np.int32), np.empty(len(indices), np.float32)
    near = np.empty(np.diff(indptr).max(), np.int32)
    for group in range(len(bounds) - 1):
        for row in rows[bounds[group] : bounds[group + 1]]:
            columns = indices[indptr[row] : indptr[row + 1]]
            for at in range(len(columns)):
                near[at] = labels[uint32(columns[at])]
            for at in range(len(columns)):
                if near[at] >= 0:
                    met[uint64(found)] = near[at]
                    found += sums[uint32(near[at])] == 0
                    sums[uint32(near[at])] += _weight(weights, indptr[row] + at)
        for at in range(starts[group], found):
            totals[at], sums[met[at]] = sums[met[at]], 0
        starts[group + 1] = found
    return totals[:found].copy(), met[:found].copy(), starts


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
    total: float,
    cap: float,
) -> int:
    """Give each row's node in turn the label that most raises modularity, and count the moves.

    Clusters are held near the volume ``cap`` by a cost, which a small lone node is spared if it has
    nowhere else to go, such as a leaf of a hub.
    """
    table = np.zeros(2 * len(volumes))  # A label's sum and its volume share a cache line.
    table[1::2] = volumes
    longest, per_cap, moves = np.diff(indptr).max() + 1, 1 / cap, 0
    near, met = np.empty(longest, np.uint32), np.empty(longest, np.uint32)
    for row in order:
        node, degree, first = first_row + row, degrees[row], indptr[row]
        if labels[node] < 0:
            continue
        columns, home, found = indices[first : indptr[row + 1]], uint32(2 * labels[node]), 0
        for at in range(len(columns)):
            near[at] = 2 * labels[uint32(columns[at])]
            prefetch(table, near[at])
        for at in range(len(columns)):
            if columns[at] != node:
                met[uint64(found)] = near[at]
                found += table[near[at]] == 0
                table[near[at]] += _weight(weights, first + at)
        table[home + 1] -= degree
        rest, cost = table[home + 1], degree / total
        best, gain = home, table[home] - cost * rest + degree * (1e-9 - _crowding(rest * per_cap))
        fallback, fallback_gain = home, 0.0
        for place in met[:found]:
            volume = table[uint32(place + 1)]
            modularity, table[place] = table[place] - cost * volume, 0
            if modularity > fallback_gain:
                fallback, fallback_gain = place, modularity
            if modularity - degree * _crowding(volume * per_cap) > gain:
                best, gain = place, modularity - degree * _crowding(volume * per_cap)
        if best == home and rest < 1e-9 * degree and 8 * degree < cap:
            best = fallback
        labels[node] = best // 2
        table[best + 1] += degree
        moves += best != home
    return moves


@kernel()
def update_beliefs(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first_row: int,
    beliefs: np.ndarray,
    degrees: np.ndarray,
    terms: np.ndarray,
    stride: float,
) -> tuple[np.ndarray, np.ndarray]:
    """One mean-field step. A belief is two labels, and the chance of the second.

    ``terms`` has for each cluster its gain an edge, cost a volume, log prior and volume. Beside the
    new beliefs come each cluster's inner weight under the old ones, and its new size and volume.
    """
    gains, costs, priors, volumes = terms[0], terms[1], terms[2], terms[3]
    new, moments = beliefs[first_row : first_row + len(degrees)].copy(), np.zeros((3, len(gains)))
    sums, scores = np.zeros(len(gains)), np.empty(len(gains))
    met, near = np.empty(len(gains) + 1, np.int32), np.empty((np.diff(indptr).max(), 3), np.uint32)
    for row, degree in enumerate(degrees):
        first, second, doubt = new[row, 0], new[row, 1], new[row, 2] / CERTAIN
        if first < 0:
            continue
        met[0], met[1], found, loop = first, second, 1 + (first != second), 0.0
        sums[first] = sums[second] = 1e-300  # A node's own clusters are always candidates.
        columns = indices[indptr[row] : indptr[row + 1]]
        for at in range(len(columns)):
            other = uint32(columns[at])
            near[at, 0], near[at, 1], near[at, 2] = (
                beliefs[other, 0],
                beliefs[other, 1],
                beliefs[other, 2],
            )
        for at in range(len(columns)):
            weight = _weight(weights, indptr[row] + at)
            if columns[at] == first_row + row:
                loop += weight
                continue
            if near[at, 0] >= len(gains):  # The label -1, read without its sign.
                continue
            met[uint64(found)], share = near[at, 0], near[at, 2] * (weight / CERTAIN)
            found += sums[near[at, 0]] == 0
            sums[near[at, 0]] += weight - share
            if share:
                met[uint64(found)] = near[at, 1]
                found += sums[near[at, 1]] == 0
                sums[near[at, 1]] += share
        moments[0, first] += (1 - doubt) * (sums[first] + loop)
        moments[0, second] += doubt * (sums[second] + loop)

        top, mass = -np.inf, 0.0
        for at, label in enumerate(met[:found]):
            held = (1 - doubt) * (label == first) + doubt * (label == second)
            expected = degree * costs[label] * (volumes[label] - degree * held)
            scores[at], sums[label] = sums[label] * gains[label] - expected + priors[label], 0
            top = max(top, scores[at])
        for at in range(found):
            score = np.exp(scores[at] - top) if scores[at] > top - 15 else 0.0
            scores[at] = score
            mass += scores[at]
        best, rival, lead, trail = first, first, 0.0, 0.0
        for at, label in enumerate(met[:found]):
            held = (1 - doubt) * (label == first) + doubt * (label == second)
            chance = stride * scores[at] / mass + (1 - stride) * held
            if chance > lead:
                best, rival, lead, trail = label, best, chance, lead
            elif chance > trail:
                rival, trail = label, chance
        new[row, 0], new[row, 1], new[row, 2] = best, rival, int32(CERTAIN * trail / (lead + trail))
        doubt = new[row, 2] / CERTAIN
        for label, chance in (best, 1 - doubt), (rival, doubt):
            moments[1, label] += chance
            moments[2, label] += chance * degree
    return new, moments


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
