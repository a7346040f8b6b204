"""Like links to like: each label spreads as heat does, from known nodes that are held at it.

A node takes the label at which it is warmest, against that label's mean (Bonald and De Lara 2023).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted, inherited
from dblock.clustering.multilevel.sums import grow
from dblock.clustering.profiles.profiles import joined
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import undirected_adjacency
from dblock.linalg.product.adjacency import Adjacency
from dblock.linalg.product.budget import reserve_blocks
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.tall.array import Tall
from dblock.tall.blocks import Blocks
from dblock.tall.reductions import column_sums

STEPS = 10
WIDTH = 64  # labels that spread at once


@dataclass(frozen=True)
class Warmest(LoopState):
    labels: np.ndarray
    heat: np.ndarray
    """Two columns: the heat of each node's label, and that of its next warmest label."""
    spread: int = 0
    """The number of labels so far."""


def by_diffusion(graph: Graph, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels and confidence."""
    level, names, known = Level.of(graph), np.unique(known[known >= 0]), compacted(known)
    start = Warmest(np.full_like(known, -1), np.full((len(known), 2), -1, np.float32))
    state = iterate("diffusion", start, partial(_spread, graph, level, known))
    first, second = state.heat.T
    lead = (first - second).clip(0, 1)
    confidence = lead / np.sqrt(np.maximum(np.abs(first) + np.abs(second), 1e-30))
    labels = np.where(known < 0, state.labels, known)
    # Nodes that are more steps away than the heat went take their neighbours' labels.
    return inherited(names, grow(level, labels, np.zeros_like(labels))), confidence.clip(0, 1)


def _spread(graph: Graph, level: Level, known: np.ndarray, state: Warmest) -> Warmest:
    first, count = state.spread, int(known.max()) + 1
    width = min(WIDTH, count - first)
    reserve_blocks(Adjacency.of(graph), width)
    held = Tall.of(known, level.cuts)
    shares = np.divide(1, level.degrees, out=np.zeros(len(known), "f4"), where=level.degrees > 0)
    heat = held.map(_sources, first, width).keep()
    for _ in range(STEPS):
        means = _neighbours_sums(graph, heat) * Tall.of(shares[:, None], level.cuts)
        heat = means.map(_held_at, held, first).keep()
    labels, warmest = joined(heat, _two_warmest, np.float32(heat.sum(column_sums) / len(known)))
    warmer = (labels >= 0) & (warmest[:, 0] > state.heat[:, 0])
    both = -np.sort(-np.hstack([state.heat, warmest]), axis=1)[:, :2]
    labels = np.where(warmer, first + labels, state.labels)
    return Warmest(labels, both, first + width, done=first + width == count)


def _neighbours_sums(graph: Graph, x: Tall) -> Tall:
    if not graph.bipartite:
        return undirected_adjacency(graph) @ x
    adjacency, split = Adjacency.of(graph), len(graph.row_cuts) - 1
    rows, columns = (
        Tall.of_blocks(Blocks(x.blocks[part], x.lineage), cuts, (x.width,), x.dtype)
        for part, cuts in ((slice(split), graph.row_cuts), (slice(split, None), graph.column_cuts))
    )
    return Tall.stack(adjacency @ columns, adjacency.H @ rows)


def _sources(known: np.ndarray, first: int, width: int) -> np.ndarray:
    return (known[:, None] == first + np.arange(width)).astype(np.float32)


def _held_at(heat: np.ndarray, known: np.ndarray, first: int) -> np.ndarray:
    return np.where(known[:, None] < 0, heat, _sources(known, first, heat.shape[1]))


def _two_warmest(heat: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A label whose heat has not reached a node is no candidate there."""
    excess, rows = np.where(heat > 0, heat - means, np.float32(-1)), np.arange(len(heat))
    labels = excess.argmax(axis=1).astype(np.int32)
    first, excess[rows, labels] = excess[rows, labels], -1
    return np.where(first > -1, labels, -1), np.column_stack([first, excess.max(axis=1)])
