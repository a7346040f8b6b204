"""Refinement by mean-field EM on a degree-corrected planted partition.

Nodes hold beliefs and not labels, so that a boundary can move where no single node would gain by
crossing it. Each keeps only its two likeliest clusters, so a step costs O(edges) whatever K is.
After the first step, only the nodes in doubt are visited.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dblock.clustering.multilevel.coarse import cluster_weights
from dblock.clustering.multilevel.level import Level, kernel_arrays
from dblock.clustering.planted import Planted
from dblock.graph.csr import Slab, readonly
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.broadcast import Vector, covering
from dblock.runtime.job import current_job

MOST_STEPS = 8
SETTLED = 1e-3  # the share of the nodes that may still change clusters in the last step
STRIDE = 0.8  # With a full stride, two neighbours can swap beliefs for ever.


@dataclass(frozen=True)
class TwoBeliefs(LoopState):
    beliefs: np.ndarray
    """A row a node: two labels, and the chance of the second in fixed point."""
    moments: np.ndarray
    """The sizes, volumes and inner weights of the last beliefs but one, which fix the rates."""
    current: np.ndarray
    """The sizes and volumes of the last."""
    in_doubt: np.ndarray
    """The nodes that the next step visits."""
    settled: np.ndarray
    """Each cluster's inner weight at the other nodes, as it was when they were last visited."""
    steps: int = 0


def refine_beliefs(
    level: Level, labels: np.ndarray, *, moves: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """New labels, and each one's lead over the next. Without ``moves``, only the lead is new."""
    from dblock.clustering.multilevel.belief_kernel import CERTAIN

    current_job().progress.phase("Refining")
    level.reserve()
    model = Planted.of(cluster_weights(level, labels), np.bincount(labels + 1)[1:], level.unit)
    step = partial(_step, level, MOST_STEPS if moves else 1)
    beliefs = iterate("beliefs", _certain(labels, model), step).beliefs
    lead = np.maximum(1 - beliefs[:, 2].astype(np.float32) * (2 / CERTAIN), 0) * (labels >= 0)
    return (beliefs[:, 0].copy(), lead) if moves else (labels, lead * (labels == beliefs[:, 0]))


def _certain(labels: np.ndarray, model: Planted) -> TwoBeliefs:
    beliefs = np.column_stack([labels, labels, np.zeros_like(labels)])
    moments = np.array([model.sizes, model.volumes, model.inside])
    return TwoBeliefs(beliefs, moments, moments[:2], labels >= 0, np.zeros(len(model.sizes)))


def _step(level: Level, most_steps: int, state: TwoBeliefs) -> TwoBeliefs:
    model, unit, (sizes, volumes) = Planted(*state.moments), level.unit, state.current
    if len(sizes) < 2 or not model.assortative:
        return replace(state, done=True)
    gains = np.log(model.within / model.between) / unit
    costs = (model.within - model.between) / model.total / unit**2
    terms = np.array([gains, costs, np.log1p(sizes), volumes * unit])
    summed, seen = _by_belief(level, state)
    parts = summed.map(_update_slab, seen, state.in_doubt, level.degrees, terms)
    beliefs, in_doubt, sums = zip(*parts, strict=True)
    inside, *current, settled = np.sum(sums, axis=0) / [[unit], [1], [unit], [unit]]

    new = TwoBeliefs(
        np.concatenate(beliefs),
        np.array([sizes, volumes, inside + state.settled]),
        np.array(current),
        np.concatenate(in_doubt),
        settled + state.settled,
        steps := state.steps + 1,
    )
    moved = np.count_nonzero(new.beliefs[:, 0] != state.beliefs[:, 0])
    current_job().progress.advance(steps / most_steps, f"{moved:,} nodes moved")
    return replace(new, done=bool(moved <= SETTLED * len(level) or steps >= most_steps))


def _by_belief(level: Level, state: TwoBeliefs) -> tuple[Level, np.ndarray]:
    """As `Level.by_label`. A node that stands for a cluster is certain of it."""
    from dblock.clustering.multilevel.belief_kernel import CERTAIN

    firsts, seconds, doubts = state.beliefs.T
    summed, labels = level.by_label(firsts, state.in_doubt, seconds, doubts / np.float32(CERTAIN))
    if not len(added := labels[len(level) :]):
        return summed, state.beliefs
    return summed, np.vstack([state.beliefs, np.column_stack([added, added, 0 * added])])


def _update_slab(
    slab: Slab, beliefs: Vector, in_doubt: Vector, degrees: Vector, terms: Vector
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from dblock.clustering.multilevel.belief_kernel import update_beliefs

    inputs = readonly(covering(beliefs, slab.indices, slab.span), degrees[slab.span], terms[:])
    in_doubt = in_doubt[slab.span].copy()
    return update_beliefs(*kernel_arrays(slab), slab.first_row, *inputs, in_doubt, STRIDE)
