"""Sums by label for a tractogram, as B·(W·BᵀZ), without expanding any pair of voxels.

They come as slabs, so that the kernels need not know. In those, node n + c stands for all of a
voxel's neighbours that have the label c, and the voxel has one edge to it.
"""

from typing import Any

import numpy as np
from scipy import sparse

from dblock.graph.csr import Cuts, Slab, readonly
from dblock.graph.projection import Projection
from dblock.linalg.product.slabs import slabs
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.tall.blocks import Blocks, broadcast_sparse

LABELS_PER_STREAMLINE, BYTES_PER_LABEL = 16, 24  # what the budget allows for BᵀZ and its copies


def memberships(labels: np.ndarray, seconds: Any = None, chances: Any = None) -> Any:
    """Z, with a row a node. A node may belong to a second cluster with some chance."""
    columns, shares = labels[:, None], np.ones((len(labels), 1), np.float32)
    if seconds is not None:
        columns, shares = (
            np.column_stack([labels, seconds]),
            np.column_stack([1 - chances, chances]),
        )
    kept = (columns >= 0) & (shares > 0)
    indptr = np.append(0, kept.sum(axis=1).cumsum()).astype(np.int32)
    arrays = shares[kept].astype(np.float32), columns[kept].astype(np.int32), indptr
    return sparse.csr_array(arrays, (len(labels), int(columns.max()) + 1))


def summed_slabs(projection: Projection, cuts: Cuts, z: Any, wanted: np.ndarray | None) -> Blocks:
    """A slab for each of ``cuts``, in which only the ``wanted`` rows need have their edges."""
    job, count = current_job(), projection.streamlines.shape[0]
    job.hold(LABELS_PER_STREAMLINE * BYTES_PER_LABEL * count)
    by_voxel, weights = broadcast_sparse(z), job.broadcast(np.asarray(projection.weights))
    streamlines = slabs(projection.streamlines, projection.streamline_cuts)
    by_streamline = sparse.vstack(streamlines.collect(_along_streamlines, weights, by_voxel), "csr")
    rows = None if wanted is None else job.broadcast(wanted)
    crossings = slabs(projection.crossings, cuts)
    return crossings.each(_at_voxels, weights, by_voxel, broadcast_sparse(by_streamline), rows)


def _along_streamlines(streamlines: Slab, weights: Vector, z: Any) -> Any:
    sums = _narrow(streamlines, z.shape[0]) @ z
    sums.data *= np.repeat(weights[streamlines.span], np.diff(sums.indptr))
    return sums


def _at_voxels(crossings: Slab, weights: Vector, z: Any, sums: Any, wanted: Vector | None) -> Slab:
    from dblock.clustering.multilevel.projected_kernel import sums_at_voxels

    rows = np.ones(crossings.n_rows, bool) if wanted is None else wanted[crossings.span]
    inputs = readonly(np.asarray(weights), rows)
    matrices = _arrays(sums), _arrays(z[crossings.span])
    places = tuple(readonly(crossings.indptr, crossings.indices))
    arrays = sums_at_voxels(places, *inputs, *matrices, z.shape[1], z.shape[0])
    return Slab(crossings.first_row, *arrays)


def _arrays(matrix: Any) -> tuple[np.ndarray, ...]:
    places = (array.astype(np.int32, copy=False) for array in (matrix.indptr, matrix.indices))
    return tuple(readonly(*places, matrix.data.astype(np.float32, copy=False)))


def _narrow(slab: Slab, width: int) -> Any:
    """With 32-bit offsets, or SciPy would widen the other factor's in every task."""
    return Slab(0, slab.indptr.astype(np.int32), slab.indices, None).to_scipy(width)
