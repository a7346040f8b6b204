"""Refinement by mean-field EM on a degree-corrected planted partition.

Nodes hold beliefs and not labels, so that a boundary can move where no single node would gain by
crossing it. Here a node has a belief for every cluster; `multilevel.beliefs` keeps only two.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dblock.clustering.planted import Planted
from dblock.clustering.refinement import Partition, PoissonRule, Refined
from dblock.graph.components import number_by_size
from dblock.linalg.operators import Precision
from dblock.linalg.product.budget import reserve_blocks
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job
from dblock.tall.array import Tall

MOST_STEPS = 8
SETTLED = 1e-3  # the share of the nodes that may still change clusters in the last step
STRIDE = 0.8  # With a full stride, two neighbours can swap beliefs for ever.


@dataclass(frozen=True)
class Beliefs(LoopState):
    chances: Tall
    """n × K. The row of an unplaced node is zero."""
    labels: np.ndarray
    confidence: np.ndarray
    likelihood: float = 0.0
    steps: int = 0


def mean_field(labels: np.ndarray, confidence: np.ndarray, edges: PoissonRule) -> Refined:
    """Refine the assortative clusters of an undirected graph, in a pass a step. None is lost."""
    k, cuts = int(labels.max()) + 1, edges.adjacency.row_cuts
    if k < 2:
        return Refined(labels, confidence, 0.0, 0)
    current_job().progress.phase("Refining")
    reserve_blocks(edges.adjacency, k, live=4)
    degrees = Tall.of(np.where(labels < 0, 0, edges.sending / edges.unit).astype("f4"), cuts).keep()
    first = Beliefs(Partition(labels, k).indicators(cuts), labels, confidence)
    last = iterate("mean-field", first, partial(_step, edges, degrees))

    final, confidence = none_lost(labels, last.labels, last.confidence)
    return Refined(number_by_size(final), confidence, last.likelihood, int((final != labels).sum()))


def none_lost(
    first: np.ndarray, final: np.ndarray, confidence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """K was asked for, so a cluster that refinement has emptied keeps the nodes that it had."""
    final, confidence, k = final.copy(), confidence.copy(), int(first.max()) + 1
    while (lost := np.append(Partition(final, k).totals() == 0, False)[first]).any():
        final[lost], confidence[lost] = first[lost], 0
    return final, confidence


def _step(edges: PoissonRule, degrees: Tall, state: Beliefs) -> Beliefs:
    near = (edges.adjacency.apply(state.chances, Precision.BFLOAT16) * (1 / edges.unit)).keep()
    model = Planted(*state.chances.sum(_moments, near, degrees))
    if not model.assortative:
        return replace(state, done=True)
    within, between, volumes = model.within, model.between, model.volumes
    terms = np.array(
        [np.log(within / between), (within - between) / model.total, volumes], np.float32
    )
    chances = state.chances.map(
        _update, near, degrees, *terms, np.log1p(model.sizes, dtype="f4")
    ).keep()

    labels, confidence = map(np.concatenate, zip(*chances.collect(_leaders), strict=True))
    moved, steps = int((labels != state.labels).sum()), state.steps + 1
    current_job().progress.advance(steps / MOST_STEPS, f"{moved:,} nodes moved")
    likelihood = float(model.inside @ np.log(within) + model.outside * np.log(between)) / 2
    done = moved <= SETTLED * len(labels) or steps >= MOST_STEPS
    return Beliefs(chances, labels, confidence, likelihood, steps, done=done)


def _moments(chances: np.ndarray, near: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Each cluster's expected size, volume and inner weight."""
    terms = chances, chances * degrees[:, None], chances * near
    return np.array([term.sum(axis=0, dtype=np.float64) for term in terms])


def _update(
    chances: np.ndarray,
    near: np.ndarray,
    degrees: np.ndarray,
    gains: np.ndarray,
    costs: np.ndarray,
    volumes: np.ndarray,
    priors: np.ndarray,
) -> np.ndarray:
    """The E step: a gain for each edge into a cluster, and a cost for each that was expected."""
    own = degrees[:, None]
    scores = near * gains + priors - own * costs * (volumes - own * chances)
    scores -= scores.max(axis=1, keepdims=True)
    # The floor keeps the beliefs clear of subnormal floats, which are slow.
    posterior = np.exp(np.maximum(scores, -30, out=scores), out=scores)
    posterior *= STRIDE / posterior.sum(axis=1, keepdims=True) * (own > 0)
    return posterior + (1 - STRIDE) * chances


def _leaders(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's likeliest cluster, and its lead over the next."""
    rows, best, rest = np.arange(len(chances)), chances.argmax(axis=1), chances.copy()
    first, rest[rows, best] = chances[rows, best], 0
    return np.where(first > 0, best, -1).astype(np.int32), np.minimum(first - rest.max(axis=1), 1)
