"""Like links to the same partners: a node takes the label of the known node most like it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dblock.clustering.multilevel.level import Level
from dblock.clustering.profiles.profiles import Profiles, degree_classes, joined
from dblock.clustering.profiles.rows import nearest
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.tall.blocks import broadcast_sparse

MOST_ROUNDS, SETTLED = 8, 0.005  # SETTLED is the share of the nodes that may change in the last.
MOST_EXAMPLES = 8000
RIVALS = 16  # nearest examples, among which it looks for one with another label


@dataclass(frozen=True)
class Likened(LoopState):
    labels: np.ndarray
    confidence: np.ndarray
    rounds: int = 0


def by_partners(
    level: Level, known: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Labels and confidence. The first profiles are over classes of degree, not over labels."""
    examples = _examples(np.where(level.degrees > 0, known, -1), rng)
    start = Likened(degree_classes(level, rng), np.zeros(len(known), np.float32))
    if not len(examples):
        return known, start.confidence
    state = iterate("partners", start, partial(_round, level, known, examples))
    return state.labels, state.confidence


def ranks_within_labels(
    known: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The known nodes, by label and else at random, and the place of each among its label's."""
    nodes = rng.permutation(np.flatnonzero(known >= 0))
    nodes, sizes = nodes[np.argsort(known[nodes], kind="stable")], np.bincount(known[nodes])
    return nodes, np.arange(len(nodes)) - np.repeat(sizes.cumsum() - sizes, sizes)


def _examples(known: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The known nodes, or if they are very many, equally many of each label."""
    nodes, ranks = ranks_within_labels(known, rng)
    return np.sort(nodes[np.argsort(ranks, kind="stable")[: max(MOST_EXAMPLES, 3 * known.max())]])


def _round(level: Level, known: np.ndarray, examples: np.ndarray, state: Likened) -> Likened:
    profiles = Profiles(level, state.labels)
    centres, unit = profiles.take(examples), profiles.unit()
    labels, confidence = joined(
        unit, _most_like, broadcast_sparse(centres), current_job().broadcast(known[examples])
    )
    labels, rounds = np.where(known < 0, labels, known), state.rounds + 1
    settled = rounds > 1 and np.count_nonzero(labels != state.labels) <= SETTLED * len(labels)
    return Likened(labels, confidence, rounds, done=bool(settled or rounds == MOST_ROUNDS))


def _most_like(
    unit: Any, centres: Any, labels_of_examples: Vector
) -> tuple[np.ndarray, np.ndarray]:
    """The confidence is the nearest example's cosine, less that of the nearest of another label."""
    (best, cosines), names = nearest(unit, centres, RIVALS), np.asarray(labels_of_examples)
    labels = names[best[:, 0]]
    beyond = cosines[:, -1:] * (centres.shape[0] > RIVALS)
    rivals = np.where(names[best] == labels[:, None], beyond, cosines).max(axis=1)
    return np.where(cosines[:, 0] > 0, labels, -1), np.clip(cosines[:, 0] - rivals, 0, 1)
