"""A sparse matrix, in memory or in a store, as a source of slabs."""

import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import pairwise
from typing import Any, Self, TypeVar

import numpy as np

from dblock.runtime.job import current_job
from dblock.runtime.stops import check_stop
from dblock.storage.arrays import ZarrArray, damaged

T = TypeVar("T")

Cuts = tuple[int, ...]
"""The first row of each slab, then the number of rows."""

# A slab of this much work takes tens of milliseconds, so that dask's cost a task is lost in it,
# and holds at most 32 MB. A row's dense work costs about as much as 64 entries.
SLAB_WORK = 2**22
ROW_WORK = 64


@dataclass(frozen=True)
class Slab:
    """Consecutive rows of a matrix in CSR form. ``weights`` is None where all are 1."""

    first_row: int
    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray | None

    @property
    def n_rows(self) -> int:
        return len(self.indptr) - 1

    @property
    def span(self) -> slice:
        """Its rows in the whole matrix."""
        return slice(self.first_row, self.first_row + self.n_rows)

    def __sizeof__(self) -> int:
        """The scheduler places tasks by the sizes of their inputs."""
        return self.indptr.nbytes + self.indices.nbytes * (1 if self.weights is None else 2)

    def rows(self) -> np.ndarray:
        """The row of the whole matrix in which each entry stands."""
        rows = np.arange(self.first_row, self.first_row + self.n_rows, dtype=np.int32)
        return np.repeat(rows, np.diff(self.indptr))

    def keeping(self, entries: np.ndarray) -> "Slab":
        """The same rows, with only the entries that are marked true."""
        indptr = self.indptr - np.searchsorted(np.flatnonzero(~entries), self.indptr)
        weights = None if self.weights is None else self.weights[entries]
        return Slab(self.first_row, indptr, self.indices[entries], weights)

    def to_scipy(self, width: int = 2**31 - 1) -> Any:
        from scipy.sparse import csr_array

        weights = np.ones(len(self.indices), np.float32) if self.weights is None else self.weights
        return csr_array((weights, self.indices, self.indptr), shape=(self.n_rows, width))

    def row_sums(self) -> np.ndarray:
        counts = np.diff(self.indptr)
        if self.weights is None:
            return counts.astype(np.float64)
        sums = np.zeros(self.n_rows)
        sums[counts > 0] = np.add.reduceat(self.weights, self.indptr[:-1][counts > 0], dtype=float)
        return sums


@dataclass(frozen=True, eq=False)
class Csr:
    """The three arrays of a CSR matrix, each NumPy or Zarr, with sorted and distinct columns."""

    shape: tuple[int, int]
    indptr: np.ndarray | ZarrArray
    indices: np.ndarray | ZarrArray
    weights: np.ndarray | ZarrArray | None
    transform: Callable[[np.ndarray], np.ndarray] | None = None
    """Applied to the weights as they are read."""
    keeps_alive: Any = None
    """The scratch space of a temporary store, which goes with the last matrix that reads it."""
    key: str = field(init=False, default_factory=lambda: uuid.uuid4().hex)

    @property
    def n_entries(self) -> int:
        return len(self.indices)

    @property
    def exact_entries(self) -> int:
        """For a matrix whose `n_entries` is an estimate, this takes a pass."""
        return self.n_entries

    def slab(self, start: int, stop: int) -> Slab:
        """Read rows ``start`` to ``stop``."""
        check_stop()
        offsets = self.indptr[start : stop + 1].astype(np.int64)
        entries = slice(int(offsets[0]), int(offsets[-1]))
        indices = self.indices[entries].astype(np.int32, copy=False)
        weights = None if self.weights is None else self.weights[entries]
        slab = Slab(start, offsets - offsets[0], indices, weights)
        if isinstance(self.indices, ZarrArray) and not self._is_sound(slab):
            raise damaged(self.indices.url.rpartition("/")[0], "it holds impossible entries")
        return self.transformed(slab)

    def transformed(self, slab: Slab) -> Slab:
        if slab.weights is None or self.transform is None:
            return slab
        return replace(slab, weights=self.transform(slab.weights).astype(np.float32, copy=False))

    def readers(self, cuts: Cuts) -> list[Callable[[], Slab]]:
        """For each slab, a function that reads it on any worker."""
        shared = self.shared()
        return [partial(shared.slab, start, stop) for start, stop in pairwise(cuts)]

    def map(self, function: Callable[[Slab], T], cuts: Cuts, phase: str | None = None) -> list[T]:
        """``function`` of each slab, a task each."""
        return current_job().map(partial(_on_slab, function), self.readers(cuts), phase=phase)

    def shared(self) -> Self:
        """The same matrix, light enough to put in a task."""
        if isinstance(self.indices, ZarrArray):
            matrix = self.indices.url.rpartition("/")[0]
            current_job().require_visible(f"{matrix}/zarr.json", "store")
        share = current_job().share
        return replace(
            self,
            keeps_alive=None,
            indptr=share(self.indptr),
            indices=share(self.indices),
            weights=share(self.weights),
        )

    def arguments(self) -> dict[str, Any]:
        """What builds this matrix, for a subclass that changes its slabs as they are read."""
        return {member.name: getattr(self, member.name) for member in fields(Csr) if member.init}

    def _is_sound(self, slab: Slab) -> bool:
        # The kernels check no bounds. Seen unsigned, the fill value -1 is out of range too.
        return bool(
            slab.indptr[-1] == len(slab.indices)
            and (np.diff(slab.indptr) >= 0).all()
            and slab.indices.view(np.uint32).max(initial=0) < self.shape[1]
            and (slab.weights is None or not np.isnan(slab.weights.min(initial=0)))
        )


def balanced_cuts(indptr: np.ndarray) -> Cuts:
    """Cut rows into slabs of equal work, so that hubs do not skew them.

    The cuts depend on nothing but the graph, which makes results the same on any workers.
    """
    work = indptr.astype(np.int64) + ROW_WORK * np.arange(len(indptr))
    count = math.ceil(work[-1] / SLAB_WORK)
    if work[-1] > SLAB_WORK // 2:
        count += -count % 4  # so that two or four threads finish together
    inner = np.searchsorted(work, np.linspace(0, work[-1], count + 1)[1:-1])
    return tuple(np.unique([0, *inner, len(indptr) - 1]).tolist())


def _on_slab(function: Callable[[Slab], Any], read: Callable[[], Slab]) -> Any:
    return function(read())


def readonly(*arrays: np.ndarray) -> list[np.ndarray]:
    """Views of one kind, so that each kernel is compiled once."""
    views = [np.ascontiguousarray(array).view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views
