"""How likely a node is to keep its community under another seed.

A posterior probability is near 1 for most nodes of a real graph, and yet whole groups of them
change sides with the seed. Repeats of the sweep's chosen step, with noise on the coarse graph, show
which groups do. Each node's own edges then say how firmly it is held.
"""

from functools import partial

import numpy as np

from dblock.clustering.multilevel.level import Level, kernel_arrays
from dblock.clustering.multilevel.overlap import Overlap
from dblock.clustering.multilevel.sums import heaviest, of_clusters
from dblock.clustering.multilevel.sweep import Scale, Sweep
from dblock.graph.csr import Slab, readonly
from dblock.runtime.broadcast import Vector, covering

# These were chosen on the graphs that benchmarks/trust.py marks as used for tuning.
HALF_LEAD = 0.5  # A lead of this many deviations halves the confidence.
LEAST_LEAD = 0.05  # so that nodes without a lead are still ranked by their leaves


def community_confidence(
    level: Level,
    labels: np.ndarray,
    posterior_lead: np.ndarray,
    leaves: np.ndarray | None = None,
    steadiness: np.ndarray | None = None,
) -> np.ndarray:
    """From 0 to 1. ``leaves`` are finer clusters that nest in ``labels``, if there are any."""
    if labels.max() < 1:
        return posterior_lead
    homes = of_clusters(leaves := labels if leaves is None else leaves, labels)
    steadiness = np.ones(len(homes)) if steadiness is None else steadiness
    level, leaves = level.by_label(leaves)
    held = level.map(partial(_held, level.unit), leaves, homes, steadiness)
    return np.concatenate(held) * (1 + posterior_lead) / 2


def steadiness_of(sweep: Sweep, scale: Scale, labels: np.ndarray, leaves: np.ndarray) -> np.ndarray:
    """For each leaf, how well its cluster comes back around it in the repeats of ``scale``."""
    shared, steadiness = Overlap.of(leaves, sweep.fine.labels), np.ones(leaves.max() + 1)
    most = heaviest(shared.firsts, shared.counts)
    swept, fine = shared.firsts[most], shared.seconds[most]
    homes, sizes = of_clusters(leaves, labels)[swept], np.bincount(leaves + 1)[1:][swept]
    scores = []
    for other in sweep.repeats(scale):
        overlap = Overlap.of(homes, groups := other.groups[fine], sizes)
        is_matched = overlap.matches(homes.max() + 1)[homes] == groups
        scores.append((is_matched + overlap.jaccard[overlap.places(homes, groups)]) / 2)
    steadiness[swept] = np.mean(scores, axis=0)
    return steadiness


def _held(unit: float, slab: Slab, leaves: Vector, homes: Vector, steadiness: Vector) -> np.ndarray:
    """The steadiness of a node's leaf and of its neighbours' leaves, times its edges' lead.

    The lead is that of its own cluster over the next, in deviations of a Poisson count.
    """
    from dblock.clustering.multilevel.kernels import firmness

    tables = np.insert(homes[:], 0, -1), np.insert(steadiness[:], 0, 0).astype(np.float32)
    inputs = readonly(covering(leaves, slab.indices, slab.span), *tables)
    inside, steady, rival = firmness(*kernel_arrays(slab), slab.first_row, *inputs) / np.float32(
        unit
    )
    inside += 1e-9
    lead = np.maximum(inside - rival, 0) / np.sqrt(inside + rival) + LEAST_LEAD
    held = (tables[1][leaves[slab.span] + 1] + steady / inside) / 2 * lead / (lead + HALF_LEAD)
    return np.where(leaves[slab.span] < 0, 0, held)
