"""The inner loop of mean-field EM."""

import numpy as np
from numba import float32, int32, uint32, uint64

from dblock.clustering.multilevel.row_kernels import CLOSE, row_buffers, weight_of
from dblock.runtime.compiled import kernel

CERTAIN = 2**20  # A belief of 1, in the fixed point in which beliefs are stored.
NEGLIGIBLE = 7.0  # A chance that is this many nats under the greatest counts as 0.


@kernel()
def update_beliefs(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first_row: int,
    beliefs: np.ndarray,
    degrees: np.ndarray,
    terms: np.ndarray,
    in_doubt: np.ndarray,
    stride: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One mean-field step. A belief is two labels, and the chance of the second.

    ``terms`` has for each cluster its gain an edge, cost a volume, log prior and volume. It gives
    the new beliefs, the rows still in doubt, and four sums for each cluster: its inner weight at
    the rows visited, its new size and volume, and its inner weight at the rows just settled.
    """
    gains, costs, priors, volumes = terms[0], terms[1], terms[2], terms[3]
    new, moments = beliefs[first_row : first_row + len(degrees)].copy(), np.zeros((4, len(gains)))
    sums, scores = np.zeros(len(gains)), np.empty(len(gains))
    met, (others, other_weights) = np.empty(len(gains) + 1, np.uint32), row_buffers(indptr)
    most_gain, most_prior, least_doubt = gains.max(), priors.max(), np.exp(-NEGLIGIBLE)
    for row in range(uint64(len(degrees))):
        if new[row, 0] < 0:
            continue
        first, second, doubt = uint32(new[row, 0]), uint32(new[row, 1]), new[row, 2] / CERTAIN
        node, degree = first_row + np.int64(row), degrees[row]
        if not in_doubt[row]:
            moments[1, first] += 1
            moments[2, first] += degree
            continue

        # Neighbours that are sure of this node's cluster are summed at once, and the rest listed.
        inside, loop, count = 0.0, 0.0, uint64(0)
        for entry in range(uint64(indptr[row]), uint64(indptr[row + uint64(1)])):
            other, weight = uint32(indices[entry]), weight_of(weights, entry)
            if other == node:
                loop += weight
                continue
            agrees = (beliefs[other, 0] == first) & (beliefs[other, 2] == 0)
            others[count], other_weights[count] = other, weight
            count += uint64(not agrees)
            inside += weight * float32(agrees)

        expected = degree * costs[first] * (volumes[first] - degree)
        most = (degree - inside - loop) * most_gain + most_prior
        if not doubt and inside * gains[first] - expected + priors[first] > most + NEGLIGIBLE:
            for at in range(count):  # No other cluster can come close.
                other = uint32(others[at])
                share = beliefs[other, 2] / CERTAIN
                held = (1 - share) * (beliefs[other, 0] == first)
                inside += other_weights[at] * (held + share * (beliefs[other, 1] == first))
            moments[0, first] += inside + loop
            moments[1, first] += 1
            moments[2, first] += degree
            moments[3, first] += inside + loop
            in_doubt[row] = False
            continue

        met[0], met[1], n_met = first, second, uint64(1 + (first != second))
        sums[second] = 1e-300  # A node's own clusters are always candidates.
        sums[first] = inside + 1e-300
        for at in range(count):
            other = uint32(others[at])
            if beliefs[other, 0] < 0:
                continue
            share = beliefs[other, 2] * (other_weights[at] / CERTAIN)
            met[n_met] = label = uint32(beliefs[other, 0])
            n_met += uint64(sums[label] == 0)
            sums[label] += other_weights[at] - share
            met[n_met] = label = uint32(beliefs[other, 1])
            n_met += uint64((sums[label] == 0) & (share > 0))
            sums[label] += share
        moments[0, first] += (1 - doubt) * (sums[first] + loop)
        moments[0, second] += doubt * (sums[second] + loop)

        inside, top, mass, close = sums[first], -np.inf, 0.0, uint64(0)
        own_prior, offer = priors[first], 0.0
        for at in range(n_met):
            label = met[at]
            held = (1 - doubt) * (label == first) + doubt * (label == second)
            expected = degree * costs[label] * (volumes[label] - degree * held)
            scores[at], sums[label] = sums[label] * gains[label] - expected + priors[label], 0
            top = max(top, scores[at])
            offer = max(offer, scores[at] - own_prior if label != first else 0.0)
        if not doubt and CLOSE * (scores[0] - own_prior) > offer + NEGLIGIBLE:
            in_doubt[row] = False
            moments[3, first] += inside + loop
        for at in range(n_met):
            label, score = met[at], scores[at] - top
            met[close], scores[close] = label, score
            close += uint64((score > -NEGLIGIBLE) | (label == first) | (label == second))
        for at in range(close):
            scores[at] = np.exp(float32(scores[at]))
            mass += scores[at]
        best, rival, lead, trail = first, first, 0.0, 0.0
        for at in range(close):
            label = met[at]
            held = (1 - doubt) * (label == first) + doubt * (label == second)
            chance = stride * scores[at] / mass + (1 - stride) * held
            if chance > lead:
                best, rival, lead, trail = label, best, chance, lead
            elif chance > trail:
                rival, trail = label, chance
        if trail < least_doubt * lead:
            rival, trail = best, 0.0
        new[row, 0], new[row, 1], new[row, 2] = best, rival, int32(CERTAIN * trail / (lead + trail))
        doubt = new[row, 2] / CERTAIN
        moments[1, best] += 1 - doubt
        moments[1, rival] += doubt
        moments[2, best] += (1 - doubt) * degree
        moments[2, rival] += doubt * degree
    return new, in_doubt, moments
