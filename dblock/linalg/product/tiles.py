"""Tiles: the entries of a slab that lie in a panel of columns, renumbered from its start."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dblock.graph.csr import Csr, Cuts, Slab
from dblock.linalg.product.alignment import Panel
from dblock.runtime.job import current_job
from dblock.storage.arrays import ZarrArray
from dblock.tall.blocks import Blocks, recipe

CACHE_BYTES = 14 * 2**20  # about half of a usual last-level cache
LEAST_REUSE = 2  # entries of a slab for each row of X
LEAST_RUN = 16  # entries of a row in each tile


def tile(slab: Slab, panel: range) -> Slab:
    from dblock.linalg.product.tile_kernels import in_spans, spans_between

    spans = spans_between(slab.indptr, slab.indices, panel.start, panel.stop)
    indices = in_spans(slab.indices, spans)
    indices -= panel.start
    weights = None if slab.weights is None else in_spans(slab.weights, spans)
    return Slab(slab.first_row, np.append(0, np.diff(spans).cumsum()), indices, weights)


def cache_tiles(slab: Slab, x: Panel) -> Iterator[Slab]:
    """The slab in tiles whose rows of X stay in the cache, or whole if that would gain nothing.

    Columns keep their numbers. A tile is good only until the next is made.
    """
    count, entries = -(-x.rows.nbytes // CACHE_BYTES), len(slab.indices)
    if count < 3 or entries < max(LEAST_REUSE * len(x.rows), LEAST_RUN * count * slab.n_rows):
        yield slab
        return
    stops = np.unique(
        x.windows[np.searchsorted(x.windows, np.arange(1, count + 1) * len(x.rows) // count)]
    )
    sample = np.searchsorted(stops, slab.indices[::1009], side="right")
    if 2 * np.bincount(sample).max() > len(sample):  # Neighbours have near numbers already.
        yield slab
        return
    from dblock.linalg.product.tile_kernels import in_spans, take_until

    cursors, indptr = slab.indptr[:-1].copy(), np.zeros_like(slab.indptr)
    taken = np.empty_like(slab.indices)  # Only the pages that a tile fills take memory.
    for stop in stops:
        before = cursors.copy()
        take_until(slab.indptr, slab.indices, stop, cursors, indptr, taken)
        spans = np.column_stack([before, cursors])
        weights = None if slab.weights is None else in_spans(slab.weights, spans)
        yield Slab(slab.first_row, indptr, taken[: indptr[-1]], weights)


def stored_tiles(matrix: Csr, cuts: Cuts, panels: list[range]) -> list[Blocks]:
    """Cut every slab into scratch, in one pass. For each panel comes a block a slab."""
    job = current_job()
    job.scratch.check_room((4 if matrix.weights is None else 8) * matrix.n_entries)
    folder = job.scratch.new("tiles")
    urls = [f"{folder}/{number}" for number in range(len(cuts) - 1)]
    by_slab = job.map(partial(_store_tiles, panels), matrix.readers(cuts), urls)
    return [
        Blocks([recipe(stored.read) for stored in panel]) for panel in zip(*by_slab, strict=True)
    ]


@dataclass(frozen=True)
class _StoredTile:
    indptr: ZarrArray
    indices: ZarrArray
    weights: ZarrArray | None

    @classmethod
    def save(cls, url: str, slab: Slab) -> "_StoredTile":
        def save(name: str, values: np.ndarray) -> ZarrArray:
            return ZarrArray.save(f"{url}/{name}", values, len(values), compressed=False)

        weights = None if slab.weights is None else save("weights", slab.weights)
        return cls(save("indptr", slab.indptr), save("indices", slab.indices), weights)

    def read(self) -> Slab:
        weights = None if self.weights is None else self.weights[:]
        return Slab(0, self.indptr[:], self.indices[:], weights)


def _store_tiles(panels: list[range], read: Callable[[], Slab], url: str) -> list[_StoredTile]:
    slab = read()
    return [_StoredTile.save(f"{url}/{panel.start}", tile(slab, panel)) for panel in panels]
