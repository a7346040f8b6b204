"""A tall array in the forms that other libraries take: NumPy, Zarr and dask."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import Task

from dblock.runtime.job import current_job, task_name
from dblock.runtime.scratch import Scratch
from dblock.storage.arrays import ZarrArray
from dblock.tall.array import Tall, write_blocks
from dblock.tall.blocks import evaluate

CHUNK_BYTES = 2**23


@dataclass(frozen=True)
class TemporaryArray(ZarrArray):
    """A Zarr array in scratch space of its own, which is removed when the array is dropped."""

    scratch: Scratch | None = field(default=None, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[:],)  # A pickle must outlive the scratch space.


def export(x: Tall) -> Any:
    """The values in a form that outlives the job: NumPy, or Zarr if the plan has no room."""
    job = current_job()
    if job.plan.panel is None:
        return x.to_numpy()
    scratch, blocks = Scratch(), write_blocks(x, job.scratch.new("export"))
    rows = CHUNK_BYTES * len(x) // x.nbytes
    array = ZarrArray.create(scratch.new("array"), x.shape, x.dtype, rows, compressed=False)
    job.map(partial(_copy_chunk, array, blocks, x.cuts), range(array.n_chunks))
    return TemporaryArray(**vars(array), scratch=scratch)


def to_dask(x: Tall) -> Any:
    """The same blocks as a dask array, which ``x`` must outlive."""
    import dask.array

    name, columns = task_name("tall"), (0,) * (x.meta.ndim - 1)
    keyed = {(name, number, *columns): block for number, block in enumerate(x.blocks)}
    tasks = x.lineage.tasks | {key: Task(key, evaluate, block) for key, block in keyed.items()}
    chunks = (tuple(np.diff(x.cuts).tolist()), *((size,) for size in x.shape[1:]))
    return dask.array.Array(tasks, name, chunks, meta=x.meta)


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
