"""Moves that raise modularity, level by level (the Louvain method of Blondel et al. 2008).

Within a slab nodes move one after another. Slabs run in waves, and see each other's moves between
waves. The waves depend on the graph and the seed alone, so labels do not depend on the workers.
They are drawn afresh for each sweep, so that two slabs do not go on swapping labels.
"""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from dblock.clustering.block_model import CHANCE, entropy, planted
from dblock.clustering.multilevel.coarse import coarsened
from dblock.clustering.multilevel.level import Level, kernel_arrays, localized, rows_of
from dblock.clustering.multilevel.sums import of_clusters, paired
from dblock.graph.build.entries import compact
from dblock.graph.csr import Slab, readonly
from dblock.graph.projection import factored
from dblock.resume.iteration import iterate, stage
from dblock.resume.states import LoopState
from dblock.runtime.broadcast import Broadcast, Vector
from dblock.runtime.job import current_job
from dblock.runtime.seeds import draw_seed

WAVES = 2  # In one wave, two nodes of different slabs could go on swapping labels.
OVERFILL = 1.25  # times its cap: about the most that the slabs of a wave may put in a cluster
BOXES = 2**16  # the most boxes of voxels from which a tractogram starts
RUN = 16  # rows that are visited together, which spares the cache
MOST_SWEEPS = 4
COARSE_SWEEPS, LAST_SWEEPS = 2, 8  # on the way up, and on the way down
SETTLED = 0.01  # the share of the nodes that may move in the last sweep
STALLED = 0.1  # A step has stalled if it merges less than this share of the clusters.
PLATEAU = 4  # Clusters are clear if they hold while the resolution changes by this factor.


@dataclass(frozen=True)
class Pyramid:
    """Ever coarser levels. ``parents[i]`` is where each node of level i is in level i + 1."""

    levels: tuple[Level, ...]
    parents: tuple[np.ndarray, ...]
    resolution: float
    """The highest at which the top level's clusters are known to hold together."""

    def spread(self, labels: np.ndarray | None = None) -> np.ndarray:
        """Labels of the top level, by default its nodes' numbers, for the nodes of the bottom."""
        labels = np.arange(len(self.levels[-1]), dtype=np.int32) if labels is None else labels
        for parents in self.parents[::-1]:
            labels = inherited(labels, parents)
        return labels


@dataclass(frozen=True)
class Sweeps(LoopState):
    labels: np.ndarray
    in_doubt: np.ndarray
    """The nodes that the next sweep visits."""
    count: int = 0


def coarsen(
    level: Level,
    placed: np.ndarray,
    count: int,
    least: int,
    rng: np.random.Generator,
    within: np.ndarray | None = None,
) -> Pyramid:
    """Move nodes into clusters, then those clusters, until about ``count`` are left, and ``least``.

    None grows much past an even share of the volume. The resolution falls no faster than it must,
    so clusters merge with their closest first. It stops early at clusters that hold together while
    it falls. There is always one coarse level, which lacks the nodes that are not ``placed``.
    With labels ``within``, only nodes of one label come together.
    """
    cap = level.degrees.sum(where=placed) / count
    labels = np.where(placed, np.arange(len(level), dtype=np.int32), np.int32(-1))
    if projection := factored(level.graph.adjacency):  # Moves of lone voxels would expand pairs.
        labels = np.where(placed, projection.boxes(max(BOXES, 8 * count)), np.int32(-1))
        if within is None:
            with stage("up-0"):  # A box cuts across the bundles, and these moves part them.
                labels = move(level, compacted(labels), 1.0, rng, cap, COARSE_SWEEPS, waves=1)
        labels = compacted(labels if within is None else paired(labels, within))
    else:
        with stage("up-0"):
            labels = compacted(move(level, labels, 1.0, rng, cap, within=within))
    parents = [_at_least(level, labels, least)]
    levels, resolution, stalls = [level, coarsened(level, parents[0])], np.inf, 0
    sizes = np.bincount(parents[0] + 1)[1:]
    for step in itertools.count(1):
        top = levels[-1]
        linked = np.count_nonzero(top.inside < (1 - 1e-6) * top.degrees)
        if linked <= count:
            break
        resolution = min(resolution, _holding_resolution(top, sizes, level.noise))
        if within is not None and len(within) > len(top):
            within = of_clusters(parents[-1], within)
        with stage(f"up-{step}"):
            alone = np.arange(len(top), dtype=np.int32)
            labels = move(top, alone, resolution, rng, cap, COARSE_SWEEPS, within=within)
        labels = _at_least(top, compacted(labels), least)
        stalls = stalls + 1 if len(top) - labels.max() - 1 < STALLED * linked else 0
        if not stalls:
            parents.append(labels)
            sizes = np.bincount(labels, sizes)
            levels.append(coarsened(top, labels))
        elif resolution == 1 or stalls == 2:
            break
        else:
            resolution = max(resolution / PLATEAU, 1.0)
    return Pyramid(tuple(levels), tuple(parents), resolution * PLATEAU if stalls == 2 else 1.0)


def _at_least(level: Level, labels: np.ndarray, k: int) -> np.ndarray:
    """If hubs have left fewer than k clusters, give the lightest nodes clusters of their own."""
    if labels.max() + 1 >= k:
        return labels
    placed = np.flatnonzero(labels >= 0)
    lightest = placed[np.argsort(level.degrees[placed], kind="stable")[:k]]
    labels[lightest] = labels.max() + 1 + np.arange(len(lightest))
    return compacted(labels)


def _holding_resolution(level: Level, sizes: np.ndarray, noise: float) -> float:
    """Well under the resolution at which a coarse level's clusters would fall apart.

    If they are no better than a random graph's, a high resolution has nothing to keep.
    """
    inside, volumes = level.inside / (2 * noise), level.degrees / (2 * noise)
    if planted(inside, volumes, volumes) < CHANCE * entropy(sizes):
        return 1.0
    return max(float(np.sum(inside / volumes)) / PLATEAU, 1.0)


def descend(
    pyramid: Pyramid,
    labels: np.ndarray,
    resolution: float,
    rng: np.random.Generator,
    *,
    keep_all: bool,
) -> np.ndarray:
    """Carry the top level's labels down to the nodes, moving those of each level on the way.

    Few move, so all slabs run at once. With ``keep_all``, no cluster is lost.
    """
    for depth in range(len(pyramid.parents), -1, -1):
        if depth < len(pyramid.parents):
            labels = inherited(labels, pyramid.parents[depth])
        with stage(f"down-{depth}"):
            level = pyramid.levels[depth]
            moved = move(level, labels, resolution, rng, most=LAST_SWEEPS, waves=1)
        labels = restore_emptied_clusters(labels, moved) if keep_all else compacted(moved)
    return labels


def move(
    level: Level,
    labels: np.ndarray,
    resolution: float,
    rng: np.random.Generator,
    cap: float = np.inf,
    most: int = MOST_SWEEPS,
    waves: int = WAVES,
    within: np.ndarray | None = None,
) -> np.ndarray:
    """Sweep over the nodes, and then over those in doubt, until few move. A sweep is a pass.

    With labels ``within``, a node sees only the neighbours that share its label.
    """
    level.reserve()
    sweep = partial(_sweep, level, resolution, cap, most, waves, within, draw_seed(rng))
    return iterate("moves", Sweeps(labels, labels >= 0), sweep).labels


def restore_emptied_clusters(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where K was asked for, a cluster that refinement has emptied keeps the nodes that it had."""
    after, k = after.copy(), int(before.max()) + 1
    while (
        lost := (np.bincount(after + 1, minlength=k + 1) == 0)[before + 1] & (before >= 0)
    ).any():
        after[lost] = before[lost]
    return after


def compacted(labels: np.ndarray) -> np.ndarray:
    """The same clusters, numbered consecutively from 0. -1 stays -1."""
    used = np.zeros(labels.max() + 2, bool)
    used[labels] = True
    return inherited(np.cumsum(used[:-1], dtype=np.int32) - 1, labels)


def inherited(labels: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """The label of each node's parent, and -1 for the parent -1."""
    return np.append(labels, -1).astype(np.int32)[parents]


def volumes_of(level: Level, labels: np.ndarray) -> np.ndarray:
    """The summed degree of each cluster."""
    return np.bincount(labels + 1, level.degrees)[1:]


def _sweep(
    level: Level,
    resolution: float,
    cap: float,
    most: int,
    waves: int,
    within: np.ndarray | None,
    seed: int,
    state: Sweeps,
) -> Sweeps:
    cuts, labels, rng = level.cuts, state.labels, np.random.default_rng([seed, state.count])
    slabs, in_doubt = rng.permutation(len(cuts) - 1), state.in_doubt.copy()
    for wave in np.array_split(slabs, min(waves, len(slabs))):
        volumes = volumes_of(level, labels)
        total = float(volumes.sum()) / resolution
        summed, seen = level.by_label(labels, state.in_doubt)
        inputs = seen, state.in_doubt, level.degrees, compact(volumes), total, cap, within
        parts = summed.map(_move_slab, *inputs, draw_seed(rng), which=wave.tolist())
        before, labels = labels, labels.copy()
        for number, part in zip(wave, parts, strict=True):
            rows = slice(cuts[number], cuts[number + 1])
            labels[rows], in_doubt[rows] = part
        if len(wave) > 1 and cap < np.inf:
            _turn_back(level, before, labels, volumes, cap, rng)
    moved, count = int(np.count_nonzero(labels != state.labels)), state.count + 1
    current_job().progress.advance(count / most, f"{moved:,} of {len(labels):,} moved")
    return Sweeps(labels, in_doubt, count, done=moved <= SETTLED * len(labels) or count == most)


def _turn_back(
    level: Level,
    before: np.ndarray,
    after: np.ndarray,
    volumes: np.ndarray,
    cap: float,
    rng: np.random.Generator,
) -> None:
    """Undo moves by lot, where the slabs of a wave have all filled the same room in a cluster.

    A cluster far past its cap can take in two communities, and no later step would part them. A
    lone node that chose a full cluster, such as a leaf of a hub, has nowhere else to go, and stays.
    """
    movers, is_lone = np.flatnonzero(before != after), np.bincount(before + 1)[1:] == 1
    movers = movers[~(is_lone[before[movers]] & (volumes[after[movers]] >= cap))]
    chosen = after[movers]
    inflow = np.bincount(chosen, level.degrees[movers])[chosen]
    refused = movers[volumes[chosen] + inflow * rng.random(len(movers)) > OVERFILL * cap]
    after[refused] = before[refused]


def _move_slab(
    slab: Slab,
    labels: Vector,
    in_doubt: Vector,
    degrees: Vector,
    volumes: Vector,
    total: float,
    cap: float,
    within: Vector | None,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    from dblock.clustering.multilevel.kernels import move_nodes

    if within is not None:
        of_rows = np.repeat(rows_of(slab, within), np.diff(slab.indptr))
        slab = slab.keeping(within[slab.indices] == of_rows)
    rng, run = np.random.default_rng([seed, slab.first_row]), RUN if slab.n_rows > 4096 else 1
    order = (run * rng.permutation(-(-slab.n_rows // run))[:, None] + rng.permutation(run)).ravel()
    order, in_doubt = order[order < slab.n_rows], rows_of(slab, in_doubt).copy()
    rows = readonly(order[in_doubt[order]], rows_of(slab, degrees))
    slab, moved, meant = localized(slab, labels, len(labels))
    if meant is not None:
        volumes = volumes[meant]
    elif isinstance(volumes, Broadcast):
        volumes = volumes.covering(moved[slab.indices], rows_of(slab, moved))
    moved, volumes = moved.copy(), np.asarray(volumes, np.float64)
    inputs = *kernel_arrays(slab), slab.first_row, *rows, *readonly(volumes)
    move_nodes(*inputs, moved, in_doubt, total, float(cap))
    row_labels = rows_of(slab, moved)
    return row_labels.copy() if meant is None else inherited(meant, row_labels), in_doubt
