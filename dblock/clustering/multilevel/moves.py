"""Moves that raise modularity, level by level (the Louvain method of Blondel et al. 2008).

Within a slab nodes move one after another. Slabs run in waves, and see each other's moves between
waves. The waves depend on the graph and the seed alone, so labels do not depend on the workers.
They are drawn afresh for each sweep, so that two slabs do not go on swapping labels.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dblock.clustering.multilevel.coarse import coarsened
from dblock.clustering.multilevel.level import Level, kernel_arrays, localized, readonly, rows_of
from dblock.graph.build.entries import compact
from dblock.graph.csr import Slab
from dblock.resume.iteration import iterate, stage
from dblock.resume.states import LoopState
from dblock.runtime.broadcast import Broadcast, Vector
from dblock.runtime.job import current_job
from dblock.runtime.seeds import draw_seed

WAVES = 4
RUN = 16  # rows that are visited together, which spares the cache
MOST_SWEEPS, SETTLED = 4, 0.05  # SETTLED is the share of the nodes that may move in the last sweep.
COARSE_SWEEPS = 2  # More, on a coarse level that is still too fine, gain nothing.
STALLED = 0.9  # A level that keeps this share of the nodes is the last.


@dataclass(frozen=True)
class Pyramid:
    """Ever coarser levels. ``parents[i]`` is where each node of level i is in level i + 1."""

    levels: tuple[Level, ...]
    parents: tuple[np.ndarray, ...] = ()

    def spread(self, labels: np.ndarray | None = None) -> np.ndarray:
        """Labels of the top level, by default its nodes' numbers, for the nodes of the bottom."""
        labels = np.arange(len(self.levels[-1]), dtype=np.int32) if labels is None else labels
        for parents in self.parents[::-1]:
            labels = inherited(labels, parents)
        return labels


@dataclass(frozen=True)
class Sweeps(LoopState):
    labels: np.ndarray
    count: int = 0


def coarsen(level: Level, placed: np.ndarray, cap: float, rng: np.random.Generator) -> Pyramid:
    """Move nodes into clusters of up to a volume of ``cap``, then those clusters, until none moves.

    There is always one coarse level, which lacks the nodes that are not ``placed``.
    """
    levels = [level]
    parents: list[np.ndarray] = []
    labels = np.where(placed, np.arange(len(level), dtype=np.int32), np.int32(-1))
    while True:
        with stage(f"up-{len(parents)}"):
            sweeps = COARSE_SWEEPS if parents and cap < np.inf else MOST_SWEEPS
            labels = compacted(move(levels[-1], labels, cap, rng, sweeps))
        if parents and labels.max() + 1 == len(labels):
            break
        parents.append(labels)
        levels.append(coarsened(levels[-1], labels))
        if len(parents) > 1 and len(levels[-1]) > STALLED * len(labels):
            break
        labels = np.arange(len(levels[-1]), dtype=np.int32)
    return Pyramid(tuple(levels), tuple(parents))


def descend(pyramid: Pyramid, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Carry the top level's labels down to level 1, moving the nodes of each level on the way."""
    for depth in range(len(pyramid.parents) - 1, 0, -1):
        with stage(f"down-{depth}"):
            labels = move(pyramid.levels[depth], labels[pyramid.parents[depth]], np.inf, rng)
    return compacted(labels)


def move(
    level: Level, labels: np.ndarray, cap: float, rng: np.random.Generator, most: int = MOST_SWEEPS
) -> np.ndarray:
    """Sweep over the nodes, a pass a sweep, until few of them move."""
    level.reserve()
    return iterate(
        "moves", Sweeps(labels), partial(_sweep, level, cap, most, draw_seed(rng))
    ).labels


def compacted(labels: np.ndarray) -> np.ndarray:
    """The same clusters, numbered from 0 with no gaps. -1 stays -1."""
    used = np.zeros(labels.max() + 2, bool)
    used[labels] = True
    return inherited(np.cumsum(used[:-1], dtype=np.int32) - 1, labels)


def inherited(labels: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """The label of each node's parent, and -1 for the parent -1."""
    return np.append(labels, -1).astype(np.int32)[parents]


def volumes_of(level: Level, labels: np.ndarray) -> np.ndarray:
    """The summed degree of each cluster."""
    return np.bincount(labels + 1, level.degrees)[1:]


def _sweep(level: Level, cap: float, most: int, seed: int, state: Sweeps) -> Sweeps:
    cuts, labels, rng = level.cuts, state.labels, np.random.default_rng([seed, state.count])
    slabs = rng.permutation(len(cuts) - 1)
    waves = len(slabs) if len(slabs) < 4 else min(WAVES, len(slabs) // 2)
    for wave in np.array_split(slabs, waves):
        volumes = volumes_of(level, labels)
        inputs = labels, level.degrees, compact(volumes), float(volumes.sum()), cap, draw_seed(rng)
        parts, labels = level.map(_move_slab, *inputs, which=wave.tolist()), labels.copy()
        for number, part in zip(wave, parts, strict=True):
            labels[cuts[number] : cuts[number + 1]] = part
    moved, count = int(np.count_nonzero(labels != state.labels)), state.count + 1
    current_job().progress.advance(count / most, f"{moved:,} of {len(labels):,} moved")
    return Sweeps(labels, count, done=moved <= SETTLED * len(labels) or count == most)


def _move_slab(
    slab: Slab,
    labels: Vector,
    degrees: Vector,
    volumes: Vector,
    total: float,
    cap: float,
    seed: int,
) -> np.ndarray:
    from dblock.clustering.multilevel.kernels import move_nodes

    rng, run = np.random.default_rng([seed, slab.first_row]), RUN if slab.n_rows > 4096 else 1
    order = (run * rng.permutation(-(-slab.n_rows // run))[:, None] + rng.permutation(run)).ravel()
    rows = readonly(order[order < slab.n_rows], rows_of(slab, degrees))
    slab, moved, meant = localized(slab, labels, len(labels))
    if meant is not None:
        volumes = volumes[meant]
    elif isinstance(volumes, Broadcast):
        volumes = volumes.covering(moved[slab.indices], rows_of(slab, moved))
    moved, volumes = moved.copy(), np.asarray(volumes, np.float64)
    move_nodes(
        *kernel_arrays(slab), slab.first_row, *rows, *readonly(volumes), moved, total, float(cap)
    )
    own = rows_of(slab, moved)
    return own.copy() if meant is None else inherited(meant, own)
