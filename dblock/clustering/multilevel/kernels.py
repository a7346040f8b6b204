"""The inner loops that sum a slab's rows by their columns' labels.

``weights`` is empty where all are 1. The label -1 is in no cluster. Sums are kept in a table with a
slot for each label, or in a hash table if a slab has far fewer entries than there are labels.
"""

from typing import Any

import numpy as np
from numba import float64, int32, int64, uint32, uint64

from dblock.runtime.compiled import kernel

CERTAIN = 2**20  # A belief of 1, in the fixed point in which beliefs are stored.
_HASH = 0x9E3779B1  # 2³² over the golden ratio


@kernel()
def _table(n_labels: int, most_met: int) -> tuple[np.ndarray, np.ndarray]:
    """The keys of a hash table, or none if each label has its own slot, and a sum for each slot."""
    if n_labels <= 4 * most_met:
        return np.empty(0, np.int32), np.zeros(n_labels, np.float64)
    size = 2
    while size < 2 * most_met:
        size *= 2
    return np.full(size, -1, np.int32), np.zeros(size, np.float64)


@kernel(inline=True)
def _slot(keys: np.ndarray, label: int) -> Any:
    slot = uint64(label)
    if len(keys):
        slot = (slot * uint64(_HASH) * uint64(len(keys)) >> uint64(32)) & uint64(len(keys) - 1)
        while keys[slot] != label and keys[slot] >= 0:
            slot = (slot + uint64(1)) & uint64(len(keys) - 1)
        keys[slot] = label
    return slot


@kernel(inline=True)
def _weight(weights: np.ndarray, entry: int) -> Any:
    if len(weights):
        return float64(weights[entry])
    return 1.0


@kernel()
def sum_by_label(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    bounds: np.ndarray,
    labels: np.ndarray,
    n_labels: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A CSR matrix whose row g sums ``rows[bounds[g] : bounds[g + 1]]``. Weights are positive."""
    keys, sums = _table(n_labels, len(indices) + 1)
    starts, found = np.zeros(len(bounds), np.int64), 0
    met, totals = np.empty(len(indices) + 1, np.int32), np.empty(len(indices), np.float32)
    for group in range(len(bounds) - 1):
        for row in rows[bounds[group] : bounds[group + 1]]:
            for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
                label = labels[uint32(indices[entry])]
                if label >= 0:
                    slot, met[uint64(found)] = _slot(keys, label), label
                    found += sums[slot] == 0
                    sums[slot] += _weight(weights, entry)
        for at in range(starts[group], found):
            slot = _slot(keys, met[at])
            totals[at], sums[slot] = sums[slot], 0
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
    labels: np.ndarray,
    degrees: np.ndarray,
    volumes: np.ndarray,
    total: float,
    cap: float,
) -> np.ndarray:
    """The slab's labels, after each node in turn has taken the one that most raises modularity.

    A move is seen at once within the slab. Clusters are held near the volume ``cap`` by a cost,
    which a small lone node is spared if it has nowhere else to go, such as a leaf of a hub.
    """
    n = len(degrees)
    own = labels[first_row : first_row + n].copy()
    keys, sums = _table(len(volumes), len(indices) + n)
    changes, met = np.zeros(len(sums)), np.empty(np.diff(indptr).max() + 1, np.int32)
    for row in order:
        home, found, degree = own[row], 0, degrees[row]
        if home < 0:
            continue
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            local = uint32(indices[entry] - first_row)
            if local != row:
                near, far = own[min(local, uint32(n - 1))], labels[uint32(indices[entry])]
                label = near if local < n else far
                slot, met[uint64(found)] = _slot(keys, label), label
                found += sums[slot] == 0
                sums[slot] += _weight(weights, entry)
        slot = _slot(keys, home)
        changes[slot] -= degree
        rest, cost = volumes[home] + changes[slot], degree / total
        best, gain = (
            home,
            sums[slot] - cost * rest + degree * (1e-9 - _crowding(rest / cap)),
        )
        fallback, fallback_gain = home, 0.0
        for label in met[:found]:
            slot = _slot(keys, label)
            volume = volumes[uint32(label)] + changes[slot]
            modularity, sums[slot] = sums[slot] - cost * volume, 0
            if modularity > fallback_gain:
                fallback, fallback_gain = label, modularity
            if modularity - degree * _crowding(volume / cap) > gain:
                best, gain = label, modularity - degree * _crowding(volume / cap)
        if best == home and rest < 1e-9 * degree and 8 * degree < cap:
            best = fallback
        own[row] = best
        changes[_slot(keys, best)] += degree
    return own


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
    met = np.empty(len(gains) + 1, np.int32)
    for row, degree in enumerate(degrees):
        first, second, doubt = new[row, 0], new[row, 1], new[row, 2] / CERTAIN
        if first < 0:
            continue
        met[0], met[1], found, loop = first, second, 1 + (first != second), 0.0
        sums[first] = sums[second] = 1e-300  # A node's own clusters are always candidates.
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            other = uint32(indices[entry])
            weight = _weight(weights, entry)
            if other == first_row + row:
                loop += weight
                continue
            label, share = beliefs[other, 0], beliefs[other, 2] * (weight / CERTAIN)
            met[uint64(found)] = label
            found += sums[uint32(label)] == 0
            sums[uint32(label)] += weight - share
            if share:
                met[uint64(found)] = label = beliefs[other, 1]
                found += sums[uint32(label)] == 0
                sums[uint32(label)] += share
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
