"""Where a product's slabs come from: the store, the job's cache, or tiles in scratch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from dask.task_spec import Task

from dblock.graph.csr import Csr, Cuts, Slab
from dblock.runtime.job import current_job, task_name
from dblock.storage import files
from dblock.storage.arrays import ZarrArray
from dblock.tall.blocks import Blocks, recipe


def slabs(matrix: Csr, cuts: Cuts) -> Blocks:
    """A block for each slab. As many as the plan allows are read once and stay in memory."""
    job = current_job()
    if matrix.key not in job.cache:
        readers, count = matrix.readers(cuts), _admit(matrix, cuts)
        name = task_name("slab")
        tasks = {(name, i): Task((name, i), _own_copy, readers[i]) for i in range(count)}
        job.cache[matrix.key] = job.persist(tasks, list(tasks)) + list(map(recipe, readers[count:]))
    return Blocks(job.cache[matrix.key])


def tiles(matrix: Csr, cuts: Cuts, columns: int) -> list[tuple[range, Blocks]]:
    """The matrix cut every so many columns: each range of them, with a block for each slab.

    Tiles are cut once a job. Ones that are narrower than asked for serve as well.
    """
    job, total = current_job(), matrix.shape[1]
    if columns >= total:
        return [(range(total), slabs(matrix, cuts))]
    key = matrix.key, "tiles"
    if key not in job.cache or len(job.cache[key][0][0]) > columns:
        job.scratch.check_room((4 if matrix.weights is None else 8) * matrix.n_entries)
        panels = [range(*span) for span in pairwise([*range(0, total, columns), total])]
        folder = job.scratch.new("tiles")
        urls = [f"{folder}/{number}" for number in range(len(cuts) - 1)]
        by_slab = job.map(partial(_cut_tiles, panels), matrix.readers(cuts), urls)
        by_panel = [
            Blocks([recipe(tile.read) for tile in panel]) for panel in zip(*by_slab, strict=True)
        ]
        job.cache[key] = list(zip(panels, by_panel, strict=True))
    return job.cache[key]


def _admit(matrix: Csr, cuts: Cuts) -> int:
    """Take room in the cache for a matrix's first slabs, and say how many."""
    job, stored = current_job(), matrix.indices
    entry_bytes = 4 if matrix.weights is None else 8
    sizes = entry_bytes * matrix.indptr[:][list(cuts)].astype(np.int64) + 8 * np.array(cuts)
    remote = isinstance(stored, ZarrArray) and not files.is_local(stored.url)
    if remote or job.on_cluster or matrix.transform:
        count = int(np.searchsorted(sizes[1:], job.plan.slab_cache - job.cached_bytes, "right"))
    else:  # Reading again is cheap, so memory need not grow with the edges.
        fits = job.cached_bytes + sizes[-1] <= job.plan.nearby_cache
        count = len(cuts) - 1 if fits and isinstance(stored, ZarrArray) else 0
    job.cached_bytes += int(sizes[count])
    return count


@dataclass(frozen=True)
class _Tile:
    """Some columns of a slab, renumbered from 0, in scratch."""

    indptr: ZarrArray
    indices: ZarrArray
    weights: ZarrArray | None

    def read(self) -> Slab:
        weights = None if self.weights is None else self.weights[:]
        return Slab(0, self.indptr[:], self.indices[:], weights)


def _cut_tiles(panels: list[range], read: Callable[[], Slab], url: str) -> list[_Tile]:
    slab, cut = read(), []
    for number, panel in enumerate(panels):
        inside = np.flatnonzero((panel.start <= slab.indices) & (slab.indices < panel.stop))

        def save(name: str, values: np.ndarray, number: int = number) -> ZarrArray:
            return ZarrArray.save(f"{url}/{number}/{name}", values, len(values), compressed=False)

        indptr = save("indptr", np.searchsorted(inside, slab.indptr))
        indices = save("indices", slab.indices[inside] - np.int32(panel.start))
        weights = None if slab.weights is None else save("weights", slab.weights[inside])
        cut.append(_Tile(indptr, indices, weights))
    return cut


def _own_copy(read: Callable[[], Slab]) -> Slab:
    """A slab that does not pin the whole chunks from which it was cut."""
    slab = read()
    weights = None if slab.weights is None else slab.weights.copy()
    return Slab(slab.first_row, slab.indptr, slab.indices.copy(), weights)
