"""Leaves from landmarks: a sample of profiles, each linked to its nearest few.

k-means on the profiles would split large types and lump small ones. A tree on this graph follows
the density instead, so types of any size come out whole.
"""

from typing import Any

import numpy as np
from scipy import sparse

from dblock.clustering.block_model import merged
from dblock.clustering.multilevel.tree import (
    affinity_linkage,
    cluster_totals,
    cut_leaves,
    merge_weights,
)
from dblock.clustering.profiles.profiles import Profiles, edge_counts
from dblock.clustering.profiles.rows import indicators, nearest, unit_length
from dblock.methods.types.leaves import Leaves
from dblock.tall.blocks import broadcast_sparse

LEAST_LANDMARKS, LANDMARKS_PER_TYPE = 6000, 8
LEAST_LEAVES, LEAVES_PER_TYPE = 1000, 2
NEIGHBOURS = 10


def landmark_leaves(profiles: Profiles, finest: int, rng: np.random.Generator) -> Leaves:
    """Enough leaves for ``finest`` types, from two uses of the profiles."""
    # A node with more edges has a surer profile, and is likelier to be drawn.
    chances = np.sqrt(sum(edge_counts(profiles.level))) * (profiles.labels >= 0)
    count = min(max(LEAST_LANDMARKS, LANDMARKS_PER_TYPE * finest), int(np.count_nonzero(chances)))
    sample = np.sort(rng.choice(len(chances), count, replace=False, p=chances / chances.sum()))
    landmarks = profiles.take(sample)

    # Equal profiles are one landmark, so that no cut parts them.
    keys = landmarks.sorted_indices() @ rng.random(landmarks.shape[1])
    distinct = np.unique(keys.round(6), return_inverse=True)[1]
    links = merged(_neighbour_graph(landmarks), distinct)
    linkage = affinity_linkage(links)
    wanted = min(max(LEAST_LEAVES, LEAVES_PER_TYPE * finest), links.shape[0])
    leaves = cut_leaves(linkage, wanted)

    centres = unit_length(indicators(leaves[distinct], wanted).T @ landmarks)
    unit = profiles.unit()
    of_node = np.concatenate(unit.collect(_nearest_leaf, broadcast_sparse(centres)))
    of_node[sample], of_node[profiles.labels < 0] = leaves[distinct], -1
    return Leaves(profiles, centres, merged(links, leaves), of_node, _most_modular(links, linkage))


def _neighbour_graph(landmarks: Any) -> Any:
    n = landmarks.shape[0]
    others, cosines = nearest(landmarks, landmarks, 1 + min(NEIGHBOURS, int(np.sqrt(n))))
    rows = np.broadcast_to(np.arange(n)[:, None], others.shape)
    linked = (others != rows) & (cosines > 0)
    links = sparse.csr_array((np.ones(linked.sum()), (rows[linked], others[linked])), (n, n))
    return links + links.T + 1e-3 * sparse.eye_array(n)  # The loops give each some volume.


def _most_modular(links: Any, linkage: np.ndarray) -> int:
    """The number of clusters at which the tree's cut has the greatest modularity."""
    volumes = cluster_totals(links.sum(axis=1), linkage)[linkage[:, :2].astype(int)]
    gains = merge_weights(links, linkage) - volumes.prod(axis=1) / links.sum()
    return len(linkage) + 1 - int(np.append(0, gains.cumsum()).argmax())


def _nearest_leaf(unit: Any, centres: Any) -> np.ndarray:
    return nearest(unit, centres)[0][:, 0]
