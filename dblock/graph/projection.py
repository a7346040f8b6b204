"""The graph that joins every two voxels of a streamline, held as which streamline crosses which.

With B the voxels by the streamlines and W the streamlines' weights, it is B·W·Bᵀ less its diagonal:
the one-mode projection of a bipartite graph. B is some fifty times smaller.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from dblock.graph.csr import Csr, Cuts, Slab, balanced_cuts
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job, job


@dataclass(frozen=True, eq=False, kw_only=True)
class Projection(Csr):
    """``indptr`` counts a pair once for each of its streamlines, so it bounds a slab's size.

    ``indices`` are those of B, and ``weights`` has one for each streamline.
    """

    crossings: Csr
    """B."""
    streamlines: Csr
    """Bᵀ."""
    streamline_cuts: Cuts
    z_order: Any
    """Each voxel's place on a curve through space."""
    about_entries: int

    @property
    def n_entries(self) -> int:
        """An estimate, from a few slabs."""
        return self.about_entries

    @cached_property
    def exact_entries(self) -> int:
        with job():
            return sum(self.map(count_entries, balanced_cuts(self.indptr[:]), "Counting edges"))

    def slab(self, start: int, stop: int) -> Slab:
        """Expand the pairs of some voxels. That reads all the streamlines, a slab at a time."""
        from scipy import sparse

        crossings, n = self.crossings.slab(start, stop), self.shape[1]
        wanted, places = np.unique(crossings.indices, return_inverse=True)
        weights = np.ones(len(wanted), np.float32) if self.weights is None else self.weights[wanted]
        parts = []
        for first, last in zip(self.streamline_cuts, self.streamline_cuts[1:], strict=False):
            if len(rows := wanted[slice(*np.searchsorted(wanted, [first, last]))]):
                parts.append(self.streamlines.slab(first, last).to_scipy(n)[rows - first])
        left = Slab(start, crossings.indptr, places.astype(np.int32), weights[places])
        right = sparse.vstack(parts, "csr") if parts else sparse.csr_array((0, n), dtype=np.float32)
        (pairs := left.to_scipy(len(wanted)) @ right).sort_indices()
        slab = Slab(
            start, pairs.indptr.astype(np.int64), pairs.indices.astype(np.int32), pairs.data
        )
        slab = slab.keeping(slab.rows() != slab.indices)
        return replace(slab, weights=None) if self.weights is None else self.transformed(slab)

    def shared(self) -> Self:
        crossings, streamlines = self.crossings.shared(), self.streamlines.shared()
        return replace(super().shared(), crossings=crossings, streamlines=streamlines)

    def diagonal(self, cuts: Cuts) -> np.ndarray:
        """The diagonal of B·W·Bᵀ: the weight of the streamlines that cross each voxel."""
        return sums_over_streamlines(self.crossings, cuts, np.asarray(self.weights))

    def boxes(self, most: int) -> np.ndarray:
        """For each voxel, a box of voxels that it lies in: the smallest, of which are ``most``."""
        distinct, places = np.unique(self.z_order[:], return_inverse=True)
        while np.count_nonzero(is_new := np.diff(distinct, prepend=-1) > 0) > most:
            distinct >>= 1
        return (np.cumsum(is_new, dtype=np.int32) - 1)[places]


def factored(matrix: Csr) -> Projection | None:
    """The matrix, if it is still B·W·Bᵀ. Logarithms, ranks or a filter make it something else."""
    is_plain = matrix.weights is not None and matrix.transform is None
    return matrix if isinstance(matrix, Projection) and is_plain else None


def degrees_of(crossings: Csr, cuts: Cuts, lengths: np.ndarray, weights: Any = 1.0) -> np.ndarray:
    """A streamline of some length joins each of its voxels to all the others."""
    return sums_over_streamlines(crossings, cuts, weights * np.maximum(lengths - 1.0, 0))


def sums_over_streamlines(crossings: Csr, cuts: Cuts, values: np.ndarray) -> np.ndarray:
    """For each voxel, the sum of the values of the streamlines that cross it."""
    return np.concatenate(crossings.map(partial(_sums, current_job().broadcast(values)), cuts))


def count_entries(slab: Slab) -> int:
    return len(slab.indices)


def _sums(values: Vector, slab: Slab) -> np.ndarray:
    return replace(slab, weights=values[slab.indices]).row_sums()
