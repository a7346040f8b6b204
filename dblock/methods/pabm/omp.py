"""Orthogonal matching pursuit: one sparse regression a target, a batch of targets a task."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Self

import numpy as np

from dblock.graph import csr
from dblock.graph.csr import Csr, Cuts, Slab
from dblock.linalg.product.alignment import aligned_zeros
from dblock.resume.iteration import iterate
from dblock.resume.states import LoopState
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload
from dblock.runtime.stops import check_stop
from dblock.tall.array import Tall
from dblock.tall.blocks import Blocks, recipe

BATCH = 256  # targets that are solved side by side
BATCH_BYTES = 2**26  # Long vectors are solved fewer at a time, to stay within this.
ROUND = 32  # tasks a thread between two checkpoints
NEGLIGIBLE = 1e-5  # A correlation this small, between unit vectors, is rounding.


@dataclass(frozen=True)
class Vectors:
    """Consecutive rows of a matrix, with the factors that give them unit length."""

    slab: Slab
    scales: np.ndarray
    """0 for a row that takes no part."""

    @classmethod
    def of_unit_rows(cls, block: np.ndarray) -> Self:
        rows, width = block.shape
        indices = np.tile(np.arange(width, dtype=np.int32), rows)
        slab = Slab(0, width * np.arange(rows + 1), indices, np.ravel(block).astype(np.float32))
        return cls(slab, np.ones(rows, np.float32))

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        return self.slab.indptr, self.slab.indices, self.slab.weights


@dataclass(frozen=True)
class Pursuit:
    """What every task is given: where to read the atoms, and how to regress on them."""

    atoms: Sequence[Callable[[], Vectors]]
    length: int
    """The length of an atom, and of a target."""
    n_atoms: int
    """The most atoms that one target may take."""
    ridge: float = 0.0

    @property
    def lane_bytes(self) -> int:
        return 4 * (self.n_atoms + 2) * (self.length + self.n_atoms)

    @property
    def lanes(self) -> int:
        from dblock.methods.pabm.omp_kernel import PANEL

        return int(np.clip(BATCH_BYTES // self.lane_bytes // PANEL * PANEL, PANEL, BATCH))

    def solve(self, targets: Vectors, own_atoms: np.ndarray) -> np.ndarray:
        """A row a target: its atoms, then their coefficients. None may take its own atom.

        A target that is explained by fewer atoms has coefficients of 0 for the rest.
        """
        readers = self.atoms if len(self.atoms) > 1 else [cache(self.atoms[0])]
        solutions = np.empty((len(own_atoms), 2 * self.n_atoms))
        for first in range(0, len(own_atoms), self.lanes):
            rows = np.arange(first, min(first + self.lanes, len(own_atoms)), dtype=np.int32)
            solutions[rows] = self._pursue(readers, targets, rows, own_atoms[rows])
        return solutions

    def _pursue(
        self,
        readers: Sequence[Callable[[], Vectors]],
        targets: Vectors,
        rows: np.ndarray,
        own_atoms: np.ndarray,
    ) -> np.ndarray:
        from dblock.methods.pabm.omp_kernel import PANEL, back_substitute, load, project, scan

        k, lanes = self.n_atoms, len(rows) + -len(rows) % PANEL
        residuals, panel = aligned_zeros(self.length, lanes), aligned_zeros(self.length, PANEL)
        basis = aligned_zeros(k * self.length, lanes).reshape(k, self.length, lanes)
        factor, coefficients = np.zeros((k, k, lanes), np.float32), np.zeros((k, lanes), np.float32)
        taken = np.full((k + 1, lanes), -1, np.int32)
        taken[0, : len(rows)] = own_atoms
        load(*targets.arrays, targets.scales, rows, residuals)
        for step, picked in enumerate(taken[1:]):
            best = np.full(lanes, NEGLIGIBLE, np.float32)
            for read in readers:  # One slab of atoms is in memory at a time.
                check_stop()
                atoms = read()
                first, barred = atoms.slab.first_row, taken[: step + 1]
                scan(*atoms.arrays, first, atoms.scales, barred, residuals, panel, best, picked)
                load(*atoms.arrays, atoms.scales, picked - first, basis[step])
            if picked.max() < 0:
                break
            project(step, self.ridge, basis, residuals, factor, coefficients)
        back_substitute(factor, coefficients)
        return np.concatenate([taken[1:], coefficients]).T[: len(rows)]


def regress_on_each_other(matrix: Csr, cuts: Cuts, scales: np.ndarray, n_atoms: int) -> Tall:
    """Each scaled row of a matrix on its other rows, as `Pursuit.solve` gives them."""
    size = matrix.shape[0]
    if matrix.n_entries <= csr.SLAB_WORK:  # A task reads one slab once, and several at every step.
        cuts = 0, size
    read = partial(_read_rows, matrix.shared(), current_job().share(scales))
    pursuit = Pursuit([partial(read, *span) for span in pairwise(cuts)], matrix.shape[1], n_atoms)
    batches = (*range(0, size, BATCH), size)
    targets = [recipe(read, *span) for span in pairwise(batches)]
    own_atoms = [recipe(np.arange, *span) for span in pairwise(batches)]
    return _regress(pursuit, Blocks(targets), Blocks(own_atoms), batches)


def regress_on_sample(rows: Tall, sample: np.ndarray, n_atoms: int, ridge: float) -> Tall:
    """Each of some kept unit rows on those at the ascending positions ``sample``, but itself."""
    atoms = partial(_read_sample, current_job().share(rows.take(sample)))
    own_atoms = np.full(len(rows), -1, np.int32)
    own_atoms[sample] = np.arange(len(sample))
    pursuit = Pursuit([atoms], rows.width, n_atoms, ridge)
    return _regress(
        pursuit, rows.each(Vectors.of_unit_rows), Tall.of(own_atoms, rows.cuts), rows.cuts
    )


@dataclass(frozen=True)
class Regressed(LoopState):
    """The regressions of the batches that are done."""

    solutions: Tall | None = None


def _regress(pursuit: Pursuit, targets: Blocks, own_atoms: Blocks, cuts: Cuts) -> Tall:
    job = current_job()
    task_bytes = 16 * csr.SLAB_WORK + pursuit.lanes * pursuit.lane_bytes
    job.reserve(Workload(cuts[-1], task_bytes, 16 * pursuit.n_atoms * cuts[-1], live=2))
    solved = targets.each(pursuit.solve, own_atoms)
    batches = solved.blocks

    def solve_round(state: Regressed) -> Regressed:
        first = 0 if state.solutions is None else len(state.solutions.blocks)
        stop = min(first + ROUND * job.plan.threads * job.scheduler.workers, len(batches))
        inside = tuple(cut - cuts[first] for cut in cuts[first : stop + 1])
        some = Blocks(batches[first:stop], solved.lineage)
        fresh = Tall.of_blocks(some, inside, (2 * pursuit.n_atoms,), np.float64).keep()
        job.progress.advance(stop / len(batches))
        so_far = fresh if state.solutions is None else Tall.stack(state.solutions, fresh)
        return Regressed(so_far, done=stop == len(batches))

    job.progress.phase("Regressing")
    regressions = iterate("regressions", Regressed(), solve_round).solutions
    assert regressions is not None
    return regressions


def _read_rows(matrix: Csr, scales: np.ndarray, start: int, stop: int) -> Vectors:
    return Vectors(matrix.slab(start, stop), scales[start:stop])


def _read_sample(sample: np.ndarray) -> Vectors:
    return Vectors.of_unit_rows(sample[:])
