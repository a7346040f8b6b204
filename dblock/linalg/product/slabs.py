"""Where slabs come from: the store, or the job's cache."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from dask.task_spec import Task

from dblock.graph.csr import Csr, Cuts, Slab
from dblock.runtime.job import current_job, task_name
from dblock.storage import files
from dblock.storage.arrays import ZarrArray
from dblock.tall.blocks import Blocks, evaluate, homes, recipe


def slabs(matrix: Csr, cuts: Cuts) -> Blocks:
    """A block for each slab. As many as the plan allows are read once and stay in memory."""
    job = current_job()
    if matrix.key not in job.cache:
        (job.cache[matrix.key],) = cached(matrix.key, matrix, cuts, [unread(matrix, cuts)])
    return job.cache[matrix.key]


def unread(matrix: Csr, cuts: Cuts) -> Blocks:
    """The slabs, each read afresh by the task that uses it."""
    return Blocks(list(map(recipe, matrix.readers(cuts))))


def slabs_for_tiles(matrix: Csr, cuts: Cuts) -> Blocks:
    """Slabs that are to be cut or renumbered. They leave the cache if it has no room for both."""
    job = current_job()
    if job.cache.nbytes + _sizes(matrix, cuts).sum() > job.plan.slab_cache:
        job.cache.drop(matrix.key)
    return job.cache.get(matrix.key) or unread(matrix, cuts)


def cached(key: Hashable, matrix: Csr, cuts: Cuts, parts: list[Blocks]) -> list[Blocks]:
    """Compute the parts of as many slabs as the cache has room for, and charge them to ``key``."""
    job, name, sizes = current_job(), task_name("slab"), _sizes(matrix, cuts, len(parts))
    admitted = np.flatnonzero(_admitted(matrix, sizes)).tolist()
    job.cache.charge(key, int(sizes[admitted].sum()))
    keys = {
        (which, slab): (name, workers[slab], which, slab)
        for which, workers in enumerate(part.homes() for part in parts)
        for slab in admitted
    }
    tasks = {
        task_key: Task(task_key, _own_copy, parts[p].blocks[slab])
        for (p, slab), task_key in keys.items()
    }
    held = dict(zip(keys, job.persist(tasks, list(tasks)), strict=True))
    return [
        replace(part, blocks=[held.get((p, slab), block) for slab, block in enumerate(part.blocks)])
        for p, part in enumerate(parts)
    ]


def _sizes(matrix: Csr, cuts: Cuts, parts: int = 1) -> np.ndarray:
    entries = np.diff(matrix.indptr[:][list(cuts)].astype(np.int64))
    return (4 if matrix.weights is None else 8) * entries + 8 * parts * np.diff(cuts)


def _admitted(matrix: Csr, sizes: np.ndarray) -> np.ndarray:
    """Which slabs may stay in memory: the first ones of each worker."""
    job, stored = current_job(), matrix.indices
    remote = isinstance(stored, ZarrArray) and not files.is_local(stored.url)
    if remote or job.on_cluster or matrix.transform:
        workers, before = homes(len(sizes)), sizes.cumsum() - sizes
        taken = sizes.cumsum() - before[np.searchsorted(workers, workers)]
        return taken <= (job.plan.slab_cache - job.cache.nbytes) / job.scheduler.workers
    # Reading again is cheap, so memory need not grow with the edges.
    fits = job.cache.nbytes + sizes.sum() <= job.plan.nearby_cache
    return np.full(len(sizes), fits and isinstance(stored, ZarrArray))


def _own_copy(block: object) -> Slab:
    """A slab that does not pin the whole chunks from which it was cut."""
    slab = evaluate(block)
    indices, weights = (
        array if array is None or array.base is None else array.copy()
        for array in (slab.indices, slab.weights)
    )
    return replace(slab, indices=indices, weights=weights)
