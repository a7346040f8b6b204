"""Whether a cluster's members are alike, and the clusters that are left when the loose are divided.

Take two edges at random. If a cluster is one type, they are as likely to reach the same type when
they belong to two members as when they belong to one. The ratio of those two chances is 1 for a
type, however few edges its nodes have, and less for a mixture. It is 1 − F_ST in genetics.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import leaves_list

from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.tree import cluster_totals, merge_weights
from dblock.clustering.profiles.profiles import Profiles
from dblock.clustering.profiles.rows import indicators
from dblock.methods.types.leaves import Leaves
from dblock.tall.array import Tall

# These three were chosen on FlyWire's right hemisphere, and on planted types.
LOOSE = 0.9  # the ratio under which members are not alike
APART = 0.15  # Two branches are apart if under this share of the smaller one's links joins them.
LEAST_DIVIDED = 25  # nodes. The tree's branches below that follow noise.
DEVIATIONS = 3  # by which the ratio must fall short of 1, so that few edges never make it loose
_MOMENTS = 5


def loose_clusters(level: Level, labels: np.ndarray) -> np.ndarray:
    """For each cluster, whether it is loose. One pass."""
    return _are_loose(_sums(level, labels, labels, int(labels.max()) + 1))


def divided(leaves: Leaves, columns: np.ndarray) -> np.ndarray:
    """Each leaf's cluster, going down the tree while a cluster is loose or its branches are apart.

    It starts from the natural cut, and takes profiles over the labels ``columns``. One pass.
    """
    linkage, n = leaves.linkage, len(leaves.linkage) + 1
    if n == 1:
        return np.zeros(1, np.int32)
    order, children = leaves_list(linkage), linkage[:, :2].astype(int)
    sums = _sums(leaves.profiles.level, columns, leaves.of_node, n)[order]
    widths = cluster_totals(np.ones(n), linkage).astype(int)
    sizes = cluster_totals(np.bincount(leaves.of_node + 1, minlength=n + 1)[1:], linkage)
    volumes = cluster_totals(leaves.likeness.sum(axis=1), linkage)
    is_apart = merge_weights(leaves.likeness, linkage) < APART * volumes[children].min(axis=1)
    is_apart &= sizes[children].min(axis=1) >= LEAST_DIVIDED

    groups, waiting, count = np.empty(n, np.int32), [(2 * n - 2, 0)], 0
    while waiting:
        cluster, first = waiting.pop()
        below = slice(first, first + widths[cluster])
        divides = cluster >= n and (
            cluster >= 2 * n - leaves.natural_count
            or is_apart[cluster - n]
            or (sizes[cluster] >= LEAST_DIVIDED and _are_loose(_total(sums[below]))[0])
        )
        if divides:
            left, right = children[cluster - n]
            waiting += [(left, first), (right, first + widths[left])]
        else:
            groups[order[below]], count = count, count + 1
    return groups


def _sums(level: Level, columns: np.ndarray, groups: np.ndarray, k: int) -> Any:
    """A row a group: some moments of its nodes' profiles, and then the sum of those."""
    inputs = Tall.of(level.degrees / level.unit, level.cuts), Tall.of(groups, level.cuts), k
    return sparse.csr_array(Profiles(level, columns).counts().sum(_moments, *inputs))


def _moments(counts: Any, squares: np.ndarray, groups: np.ndarray, k: int) -> Any:
    """``squares`` are what each node's edges give when each is paired with itself."""
    totals = np.maximum((counts := counts.astype(np.float64)).sum(axis=1), 1e-12)
    same = counts.power(2).sum(axis=1)
    shares = np.column_stack([totals**2, same, same - squares, totals**2 - squares])
    moments = np.column_stack([shares / totals[:, None] ** 2, (same - squares) / 2])
    rows = sparse.hstack([sparse.csr_array(moments), counts.multiply(1 / totals[:, None])], "csr")
    return indicators(groups, k).T.tocsr() @ rows


def _total(sums: Any) -> Any:
    return sparse.csr_array(sums.sum(axis=0)[None])


def _are_loose(sums: Any) -> np.ndarray:
    sizes, with_itself, same, pairs, coincidences = sums[:, :_MOMENTS].toarray().T
    across = sums[:, _MOMENTS:].power(2).sum(axis=1) - with_itself
    across /= np.maximum(sizes * (sizes - 1), 1)
    within = same / np.maximum(pairs, 1e-6)
    margins = np.maximum(1 - LOOSE, DEVIATIONS / np.sqrt(np.maximum(coincidences, 1)))
    return (margins < 1) & (across < (1 - margins) * within)
