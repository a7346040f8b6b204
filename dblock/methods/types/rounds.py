"""Rounds: make profiles from the last labels, and cluster them afresh.

Labels that are only moved stay near their start. Clustered afresh from the degrees, each round
tells apart the nodes whose partners the last round told apart.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dblock.clustering.multilevel.level import Level
from dblock.clustering.profiles.profiles import Profiles, degree_classes
from dblock.clustering.profiles.rows import indicators
from dblock.clustering.profiles.table import LEAST_INFORMATION, block_table, information_per_edge
from dblock.methods.types.landmarks import landmark_leaves
from dblock.methods.types.leaves import Leaves
from dblock.methods.types.likelihood import moved
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job
from dblock.runtime.seeds import draw_seed

# These are ours. docs/accuracy.md says on which graphs they were chosen.
ROUNDS, FURTHER_ROUNDS = 7, 3
# Profiles are over fewer clusters than are asked for. With more, a large type is split by its
# place, its partners are then split to match, and the rounds drift toward spatial patches.
WORKING, WORKING_SHARE, MOST_WORKING = 64, 0.6, 512
NATURAL_TIMES = 2
TRIAL_ROUNDS = 3
SCALES = 0.7, 1, 1.4  # times K: a type that is sound is much the same at each


@dataclass(frozen=True)
class Typing(LoopState):
    labels: np.ndarray
    information: float = 0.0
    rounds: int = 0


@dataclass(frozen=True)
class Agreeing(LoopState):
    labels: np.ndarray
    agreement: np.ndarray
    rounds: int = 0


def working_labels(level: Level, k: int | None, rng: np.random.Generator) -> np.ndarray | None:
    """The labels after some rounds, or None if those find next to nothing."""
    current_job().progress.phase("Typing")
    start = Typing(degree_classes(level, rng))
    state = iterate("typing", start, partial(_type, level, k, draw_seed(rng)))
    return state.labels if state.information >= LEAST_INFORMATION else None


def agreement(leaves: Leaves, types: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each node, the mean overlap of its type with the one that further rounds give it."""
    current_job().progress.phase("Checking the types")
    start = Agreeing(leaves.profiles.labels, np.zeros(len(types), np.float32))
    step = partial(_agree, leaves.profiles.level, types, draw_seed(rng))
    return iterate("agreement", start, step).agreement


def _type(level: Level, k: int | None, seed: int, state: Typing) -> Typing:
    rng, rounds = np.random.default_rng([seed, state.rounds]), state.rounds + 1
    labels, information = _next_labels(landmark_leaves(Profiles(level, state.labels), 0, rng), k)
    current_job().progress.advance(rounds / ROUNDS)
    hopeless = rounds >= TRIAL_ROUNDS and information < LEAST_INFORMATION
    return Typing(labels, information, rounds, done=hopeless or rounds == ROUNDS)


def _agree(level: Level, types: np.ndarray, seed: int, state: Agreeing) -> Agreeing:
    rng, rounds, k = np.random.default_rng([seed, state.rounds]), state.rounds + 1, types.max() + 1
    leaves = landmark_leaves(Profiles(level, state.labels), int(k), rng)
    overlap = sum(_overlaps(types, leaves.cut(round(scale * k))) for scale in SCALES) / len(SCALES)
    current_job().progress.advance(rounds / FURTHER_ROUNDS)
    done = rounds == FURTHER_ROUNDS
    labels = state.labels if done else _next_labels(leaves, int(k))[0]
    return Agreeing(labels, state.agreement + overlap / FURTHER_ROUNDS, rounds, done=done)


def _next_labels(leaves: Leaves, k: int | None) -> tuple[np.ndarray, float]:
    level = leaves.profiles.level
    # On a small graph, each pair of clusters must be able to have some edges.
    usual = min(WORKING, max(int(np.sqrt(level.n_entries) / 4), 2))
    natural = leaves.natural_count  # A K far past it counts small types, which make poor columns.
    wanted = min(int(WORKING_SHARE * min(k or natural, NATURAL_TIMES * natural)), MOST_WORKING)
    labels = leaves.cut(max(usual, wanted))
    table = block_table(level, labels)
    return moved(level, labels, table)[0], information_per_edge(table)


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Jaccard's index of each node's two clusters."""
    placed, shares = first >= 0, np.zeros(len(first), np.float32)
    first, second = first[placed], second[placed]
    both = (indicators(first, first.max() + 1).T @ indicators(second, second.max() + 1)).tocsr()
    common = both[first, second]
    shares[placed] = common / (np.bincount(first)[first] + np.bincount(second)[second] - common)
    return shares
