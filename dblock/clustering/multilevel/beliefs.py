"""Mean-field refinement in O(edges) a step: each node keeps only its two likeliest clusters."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dblock.clustering.mean_field import SETTLED, STRIDE
from dblock.clustering.multilevel.level import Level, kernel_arrays, readonly
from dblock.clustering.planted import Planted
from dblock.graph.csr import Slab
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.broadcast import Vector, covering
from dblock.runtime.job import current_job


@dataclass(frozen=True)
class TwoBeliefs(LoopState):
    beliefs: np.ndarray
    """A row a node: two labels, and the chance of the second in fixed point."""
    moments: np.ndarray
    """The sizes, volumes and inner weights of the last beliefs but one, which fix the rates."""
    current: np.ndarray
    """The sizes and volumes of the last."""
    steps: int = 0


def refine_beliefs(
    level: Level, labels: np.ndarray, model: Planted, most_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """New labels, and each one's lead over the next. ``model`` is that of the present labels."""
    from dblock.clustering.multilevel.kernels import CERTAIN

    current_job().progress.phase("Refining")
    level.reserve()
    beliefs = iterate("beliefs", _certain(labels, model), partial(_step, level, most_steps)).beliefs
    lead = np.maximum(1 - beliefs[:, 2].astype(np.float32) * (2 / CERTAIN), 0)
    return beliefs[:, 0].copy(), lead * (labels >= 0)


def _certain(labels: np.ndarray, model: Planted) -> TwoBeliefs:
    beliefs = np.column_stack([labels, labels, np.zeros_like(labels)])
    moments = np.array([model.sizes, model.volumes, model.inside])
    return TwoBeliefs(beliefs, moments, moments[:2])


def _step(level: Level, most_steps: int, state: TwoBeliefs) -> TwoBeliefs:
    model, unit, (sizes, volumes) = Planted(*state.moments), level.unit, state.current
    if len(sizes) < 2 or not model.assortative:
        return replace(state, done=True)
    gains = np.log(model.within / model.between) / unit
    costs = (model.within - model.between) / model.total / unit**2
    terms = np.array([gains, costs, np.log1p(sizes), volumes * unit])
    parts, sums = zip(*level.map(_update_slab, state.beliefs, level.degrees, terms), strict=True)
    beliefs, (inside, *current) = (
        np.concatenate(parts),
        np.sum(sums, axis=0) / [[unit], [1], [unit]],
    )

    moved, steps = np.count_nonzero(beliefs[:, 0] != state.beliefs[:, 0]), state.steps + 1
    current_job().progress.advance(steps / most_steps, f"{moved:,} nodes moved")
    done = moved <= SETTLED * len(beliefs) or steps >= most_steps
    return TwoBeliefs(
        beliefs, np.array([sizes, volumes, inside]), np.array(current), steps, done=bool(done)
    )


def _update_slab(
    slab: Slab, beliefs: Vector, degrees: Vector, terms: Vector
) -> tuple[np.ndarray, np.ndarray]:
    from dblock.clustering.multilevel.kernels import update_beliefs

    inputs = readonly(covering(beliefs, slab.indices, slab.span), degrees[slab.span], terms[:])
    return update_beliefs(*kernel_arrays(slab), slab.first_row, *inputs, STRIDE)
