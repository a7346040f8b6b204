"""An embedding that is not held in memory: as a dask array, or set aside in scratch."""

from typing import Any

import numpy as np

from dblock.runtime.job import current_job
from dblock.runtime.scratch import Scratch
from dblock.storage.arrays import ZarrArray
from dblock.tall.export import CHUNK_BYTES, TemporaryArray

HELD_SHARE = 32  # An embedding of under one such part of the budget may stay in memory.


def set_aside(embedding: Any) -> Any:
    """A large embedding as a Zarr-backed one, so that a further fit has the whole budget."""
    if isinstance(embedding, ZarrArray) or HELD_SHARE * embedding.nbytes < current_job().budget:
        return embedding
    scratch = Scratch()
    stored = ZarrArray.save(scratch.new("array"), embedding, _rows(embedding), compressed=False)
    return TemporaryArray(**vars(stored), scratch=scratch)


def as_dask(embedding: Any) -> Any:
    import dask.array

    if not isinstance(embedding, ZarrArray):
        return dask.array.from_array(embedding, (_rows(embedding), -1), name=False)
    return dask.array.from_array(_Handle(embedding), (embedding.chunk_rows, -1), name=False)


def _rows(embedding: np.ndarray) -> int:
    return max(CHUNK_BYTES // max(embedding[:1].nbytes, 1), 1)


class _Handle:
    """It keeps an array's scratch space alive. In a task it is only the array's address."""

    def __init__(self, array: ZarrArray) -> None:
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim

    def __getitem__(self, key: Any) -> Any:
        return self.array[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return ZarrArray, tuple(getattr(self.array, name) for name in ZarrArray.__match_args__)
