"""A tall array too large for memory, as one Zarr array that a fitted model can hold."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dblock.linalg.tall import Tall
from dblock.runtime.arrays import ZarrArray
from dblock.runtime.job import current_job
from dblock.runtime.scratch import Scratch

CHUNK_BYTES = 2**23


@dataclass(frozen=True)
class TemporaryArray(ZarrArray):
    """A Zarr array in scratch space of its own, which is removed when the array is dropped."""

    scratch: Scratch | None = field(default=None, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[:],)  # A pickle must outlive the scratch space.

    @property
    def T(self) -> Any:
        """The transpose, as a dask array."""
        import dask.array

        def read(block_id: tuple[int, ...]) -> np.ndarray:
            return self[self.rows_of(block_id[0])]

        chunks = dask.array.core.normalize_chunks((self.chunk_rows, -1), self.shape)
        name = f"read-{self.url.rpartition('-')[2]}"
        return dask.array.map_blocks(read, chunks=chunks, meta=self[:0], name=name).T


def to_zarr(x: Tall) -> TemporaryArray:
    job, scratch = current_job(), Scratch()
    blocks = x.write(job.scratch.new("export"))
    rows = CHUNK_BYTES * len(x) // x.nbytes
    array = ZarrArray.create(scratch.new("array"), x.shape, x.dtype, rows, compressed=False)
    job.map(partial(_copy_chunk, array, blocks, x.cuts), range(array.n_chunks))
    return TemporaryArray(**vars(array), scratch=scratch)


def _copy_chunk(
    array: ZarrArray, blocks: list[ZarrArray], cuts: tuple[int, ...], chunk: int
) -> None:
    rows = array.rows_of(chunk)
    pieces = [
        block[max(rows.start - first, 0) : rows.stop - first]
        for block, first in zip(blocks, cuts, strict=False)
        if first < rows.stop and rows.start < first + len(block)
    ]
    array.write_chunk(chunk, np.concatenate(pieces))
