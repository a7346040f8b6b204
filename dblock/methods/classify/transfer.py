"""Names from another graph: each node takes the type whose mean profile is most like its own.

Profiles need columns that mean the same in both graphs. The first are classes of degree, by rank.
From then on they are the types themselves, as the last round gave them.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.stats import rankdata

from dblock.clustering.multilevel.level import Level
from dblock.clustering.profiles.profiles import Profiles, joined
from dblock.clustering.profiles.rows import indicators, nearest, unit_length
from dblock.clustering.profiles.table import sum_by_type
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job
from dblock.tall.array import Tall
from dblock.tall.blocks import broadcast_sparse

# These were chosen from FlyWire's right hemisphere to its left, and on pairs of worms.
QUANTILES = 5  # of the out-degree and of the in-degree
MOST_ROUNDS, SETTLED = 12, 0.002  # SETTLED is the share of the nodes that may change in the last.
CANDIDATES = 12
DEGREE_COST, MOST_DEGREE_COST = 0.03, 0.12  # in cosine, for each squared unit of log degree
ROOM = 1.2  # times its size in the known graph: past this, a type costs more
TEMPERATURE, MOST_PRICE, PRICE_STEPS = 0.03, 0.3, 20
HINT = 0.15  # what a node's label under the same id adds to that type's cosine
LEAST_COSINE, LEAST_RESEMBLANCE = 0.2, 0.6  # The second is a share of the members' own cosine.
MOST_UNNAMED = 30_000
BYTES_PER_NODE, BYTES_PER_LINK = 60 * CANDIDATES, 40


@dataclass(frozen=True)
class Matched(LoopState):
    labels: np.ndarray
    cosines: np.ndarray
    confidence: np.ndarray
    rounds: int = 0


@dataclass(frozen=True, eq=False)
class Reference:
    """The known graph's types. After the named ones, each node with no name is a type by itself.

    Those take the nodes that are like them, which would otherwise get a wrong name.
    """

    n_named: int
    sizes: np.ndarray
    degrees: np.ndarray
    by_degree: Any
    by_type: Any
    """These two are the sums of each type's unit profiles."""

    @classmethod
    def of(cls, level: Level, known: np.ndarray, n_named: int) -> Self:
        types = np.where(level.degrees > 0, known, -1)
        unnamed = np.flatnonzero((types < 0) & (level.degrees > 0))
        unnamed = unnamed[np.argsort(-level.degrees[unnamed], kind="stable")[:MOST_UNNAMED]]
        types[unnamed] = n_named + np.arange(len(unnamed))
        members = indicators(types, k := n_named + len(unnamed))
        current_job().hold(BYTES_PER_LINK * min(level.n_entries, 2 * k * 256))

        def summed(columns: np.ndarray, width: int) -> Any:
            unit = Profiles(level, columns, width).unit()
            return unit.sum(sum_by_type, Tall.of(types, level.cuts), k).tocsr()

        sizes = members.sum(axis=0)
        degrees = members.T @ _log_degrees(level) / np.maximum(sizes, 1)[:, None]
        by_degree = summed(_degree_classes(level), QUANTILES**2)
        return cls(n_named, sizes, degrees, by_degree, summed(types, k))

    def match(self, level: Level, fixed: np.ndarray, hints: np.ndarray) -> Matched:
        """The ``fixed`` nodes keep their types, and ``hints`` only lean. -1 is neither."""
        current_job().hold(BYTES_PER_NODE * len(level) + BYTES_PER_LINK * self.by_type.nnz)
        current_job().progress.phase("Matching types")
        zeros = np.zeros(len(level), np.float32)
        start = Matched(_degree_classes(level), zeros, zeros)
        centres = [broadcast_sparse(unit_length(sums)) for sums in (self.by_degree, self.by_type)]
        return iterate("transfer", start, partial(self._round, level, centres, fixed, hints))

    def named(self, matched: Matched) -> np.ndarray:
        """The labels, with -1 where a node is like no type that has a name."""
        sizes = np.maximum(self.sizes, 1)
        usual = np.sqrt(self.by_type.power(2).sum(axis=1)) / sizes * (1 - 1 / sizes)
        least = np.maximum(LEAST_RESEMBLANCE * usual, LEAST_COSINE)[matched.labels]
        return np.where(
            (matched.labels < self.n_named) & (matched.cosines >= least), matched.labels, -1
        )

    def _round(
        self, level: Level, centres: list, fixed: np.ndarray, hints: np.ndarray, state: Matched
    ) -> Matched:
        width = len(self.sizes) if state.rounds else QUANTILES**2
        unit = Profiles(level, state.labels, width).unit()
        types, cosines = joined(unit, nearest, centres[state.rounds > 0], CANDIDATES)
        gaps = ((_log_degrees(level)[:, None] - self.degrees[types]) ** 2).sum(axis=2)
        scores = cosines - np.minimum(DEGREE_COST * gaps, MOST_DEGREE_COST)
        scores += HINT * (types == hints[:, None])
        is_free = (cosines[:, 0] > 0) & (fixed < 0)
        room = ROOM * self.sizes * max(1, np.count_nonzero(level.degrees) / self.sizes.sum())
        scores -= _prices(types[is_free], scores[is_free], room)[types]

        best = np.arange(len(types)), scores.argmax(axis=1)
        labels = np.where(is_free, types[best], fixed)
        top, scores[best] = scores[best], -1
        confidence = np.clip(top - scores.max(axis=1), 0, 1).astype(np.float32)
        rounds = state.rounds + 1
        current_job().progress.advance(rounds / MOST_ROUNDS)
        settled = rounds > 1 and np.mean(labels != state.labels) <= SETTLED
        return Matched(
            labels, cosines[best], confidence, rounds, done=bool(settled or rounds == MOST_ROUNDS)
        )


def _prices(types: np.ndarray, scores: np.ndarray, room: np.ndarray) -> np.ndarray:
    """What each type must cost for its soft count of nodes to fit its room, by Sinkhorn's steps."""
    prices, odds = np.zeros(len(room)), np.exp(scores.astype(np.float64) / TEMPERATURE)
    for _ in range(PRICE_STEPS):
        chances = odds * np.exp(-prices / TEMPERATURE)[types]
        chances /= chances.sum(axis=1, keepdims=True)
        counts = np.bincount(types.ravel(), chances.ravel(), len(room))
        prices = (prices + TEMPERATURE * np.log((counts + 1e-9) / (room + 1e-9))).clip(
            0, MOST_PRICE
        )
    return prices


def _log_degrees(level: Level) -> np.ndarray:
    """Out and in. Their unit is a fifth of the mean, so one graph may be denser than the other."""
    degrees = np.column_stack([level.graph.out_degrees, level.graph.in_degrees])
    return np.log1p(5 * degrees / degrees[level.degrees > 0].mean()).astype(np.float32)


def _degree_classes(level: Level) -> np.ndarray:
    classes, placed = np.full(len(level), -1, np.int32), level.degrees > 0
    ranks = rankdata(_log_degrees(level)[placed], "min", axis=0) - 1
    classes[placed] = ranks * QUANTILES // len(ranks) @ [QUANTILES, 1]
    return classes
