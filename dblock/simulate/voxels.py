"""A graph of voxels whose edges fall off with distance, as in diffusion MRI."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.build.entries import Entries
from dblock.graph.build.sorting import Rules
from dblock.graph.graph import build_graph
from dblock.runtime.job import current_job, job
from dblock.runtime.seeds import RandomState, generator
from dblock.simulate import sampling
from dblock.simulate.anatomy import Anatomy, draw_anatomy
from dblock.simulate.checks import check_degree, check_job, check_range, reserve
from dblock.simulate.simulation import Simulation
from dblock.storage.files import Location

BYTES_PER_VOXEL = 32  # its coordinates and its share of the volume
REACH = 8  # in decay lengths; longer edges would be 1.4% of all
TRIALS = 2**17  # pairs from which the degree is estimated, to about 0.3%
GROWTH = 1.05  # of the decay length, from one try to the next


@job()
def spatial(
    n_nodes: int,
    n_clusters: int,
    degree: float,
    *,
    store: Location | None = None,
    random_state: RandomState = 0,
    overwrite: bool = False,
    crossing: float = 0.5,
    variation: float = 0.5,
    subject: int | None = None,
) -> Simulation:
    """Sample a brain-like graph of voxels, whose spectrum has no gap.

    The probability of an edge falls exponentially with distance, about as fast as ``degree``
    allows. The labels are compact regions. The store has the node columns ``x``, ``y``, ``z``
    and ``atlas`` (codes from 1), which depend on ``n_nodes`` and ``n_clusters`` alone.

    Parameters
    ----------
    crossing : float
        The factor by which an edge between two regions is less likely. At 1 they leave no trace.
    variation : float
        How far the regions' centres lie from the atlas's, in region radii. At 0 the two agree.
    subject : int, optional
        A seed for the regions alone. One subject with two values of ``random_state`` gives two
        scans of one brain. By default ``random_state`` draws the regions too.

    The others are those of `dcsbm`.
    """
    check_job(n_nodes, n_clusters, store, overwrite)
    check_degree(degree, n_nodes - 1)
    check_range("crossing", crossing, 0, 1)
    check_range("variation", variation, 0, 2)
    reserve(n_nodes, held=BYTES_PER_VOXEL * n_nodes)
    rng = generator(random_state)
    brain = draw_anatomy(
        n_nodes, n_clusters, variation, rng if subject is None else generator(subject)
    )
    steps, chances = _falloff(brain, degree, crossing)
    arrays = map(current_job().share, (brain.voxels, brain.volume, steps, chances))
    sampler = _Sampler(crossing, *arrays)
    size = math.ceil(sampling.PART_EDGES / chances.sum())
    parts = [
        partial(sampler.entries, slice(start, start + size), int(rng.integers(2**63)))
        for start in range(0, n_nodes, size)
    ]
    columns = dict(zip("xyz", brain.voxels.T, strict=True))
    graph = build_graph(
        parts,
        (n_nodes, n_nodes),
        pa.table({"node": np.arange(n_nodes), **columns, "atlas": brain.atlas + 1}),
        store,
        rules=Rules(binary=True, mirror=True),
        overwrite=overwrite,
        expected_entries=sampling.unweighted_entries(n_nodes * degree),
    )
    return Simulation(graph, brain.regions, covariates=brain.voxels)


@dataclass(frozen=True)
class _Sampler:
    crossing: float
    voxels: np.ndarray
    volume: np.ndarray
    steps: np.ndarray
    chances: np.ndarray

    def entries(self, nodes: slice, seed: int) -> Iterator[Entries]:
        from dblock.simulate.kernels import room_for, sample_neighbours

        voxels, steps, chances = self.voxels[nodes].copy(), self.steps[:], self.chances[:]
        planes = self.volume[int(voxels[0, 0]) : int(voxels[-1, 0] + steps[:, 0].max()) + 1]
        voxels[:, 0] -= voxels[0, 0]
        rng, edges = np.random.default_rng(seed), room_for(len(voxels) * chances.sum())
        count = sample_neighbours(rng, voxels, planes, steps, chances, float(self.crossing), edges)
        yield Entries(edges[0, :count], edges[1, :count])


def _falloff(brain: Anatomy, degree: float, crossing: float) -> tuple[np.ndarray, np.ndarray]:
    """Steps to later voxels, and the chance of an edge along each, that give the mean ``degree``.

    The chances are c × exp(−distance / length), for the shortest length at which c is at most 1.
    """
    extent = brain.volume.shape[:3]
    length = max((degree / (8 * math.pi)) ** (1 / 3), 0.5)  # enough in unbounded, uniform space
    while True:
        length = min(length, max(extent))
        steps, distances = _forward_steps(REACH * length, extent)
        chances = np.exp(-distances / length)
        most = _mean_degree(brain, steps, chances, crossing)
        if most >= degree:
            return steps, chances * (degree / most)
        if length == max(extent):
            raise InputError(
                f"A degree of {degree:g} leaves edges no room to fall off with distance. Ask for "
                f"a degree of at most {math.floor(most)}, or for more nodes or fewer clusters."
            )
        length *= max(GROWTH, (degree / max(most, degree / 8)) ** (1 / 3))


def _forward_steps(reach: float, extent: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Steps of at most ``reach`` onward in grid order, shortest first, and their lengths."""
    limits = np.minimum(int(reach), np.subtract(extent, 1))
    box = np.indices(2 * limits + 1, np.int32).reshape(3, -1).T - limits.astype(np.int32)
    steps = box[len(box) // 2 + 1 :]
    distances = np.linalg.norm(steps, axis=1)
    order = np.argsort(distances, kind="stable")[: np.count_nonzero(distances <= reach)]
    return steps[order], distances[order]


def _mean_degree(brain: Anatomy, steps: np.ndarray, chances: np.ndarray, crossing: float) -> float:
    """Estimate what the brain's surface and the regions' borders leave of the chances."""
    rng = np.random.default_rng(0)
    starts = np.arange(TRIALS) * len(brain.voxels) // TRIALS
    taken = rng.permutation(np.repeat(steps, rng.multinomial(TRIALS, chances / chances.sum()), 0))
    ends = brain.voxels[starts] + taken
    in_box = ((ends >= 0) & (ends < brain.volume.shape[:3])).all(axis=1)
    regions = brain.volume[*ends[in_box].T, 1]
    kept = np.where(regions == brain.regions[starts[in_box]], 1, crossing * (regions >= 0))
    return 2 * chances.sum() * kept.sum() / TRIALS
