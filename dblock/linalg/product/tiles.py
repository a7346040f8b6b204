"""Tiles: the entries of a slab that lie in a panel of columns, renumbered from its start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dblock.graph.csr import Csr, Cuts, Slab
from dblock.runtime.job import current_job
from dblock.storage.arrays import ZarrArray
from dblock.tall.blocks import Blocks, recipe


def tile(slab: Slab, panel: range) -> Slab:
    from dblock.linalg.product.tile_kernels import in_spans, spans_between

    spans = spans_between(slab.indptr, slab.indices, panel.start, panel.stop)
    indices = in_spans(slab.indices, spans)
    indices -= panel.start
    weights = None if slab.weights is None else in_spans(slab.weights, spans)
    return Slab(slab.first_row, np.append(0, np.diff(spans).cumsum()), indices, weights)


def stored_tiles(matrix: Csr, cuts: Cuts, panels: list[range]) -> list[Blocks]:
    """Cut every slab into scratch, in one pass. For each panel comes a block a slab."""
    job = current_job()
    job.scratch.check_room((4 if matrix.weights is None else 8) * matrix.n_entries)
    folder = job.scratch.new("tiles")
    urls = [f"{folder}/{number}" for number in range(len(cuts) - 1)]
    by_slab = job.map(partial(_store_tiles, panels), matrix.readers(cuts), urls)
    return [Blocks([recipe(own.read) for own in panel]) for panel in zip(*by_slab, strict=True)]


@dataclass(frozen=True)
class _StoredTile:
    indptr: ZarrArray
    indices: ZarrArray
    weights: ZarrArray | None

    @classmethod
    def save(cls, url: str, own: Slab) -> "_StoredTile":
        def save(name: str, values: np.ndarray) -> ZarrArray:
            return ZarrArray.save(f"{url}/{name}", values, len(values), compressed=False)

        weights = None if own.weights is None else save("weights", own.weights)
        return cls(save("indptr", own.indptr), save("indices", own.indices), weights)

    def read(self) -> Slab:
        weights = None if self.weights is None else self.weights[:]
        return Slab(0, self.indptr[:], self.indices[:], weights)


def _store_tiles(panels: list[range], read: Callable[[], Slab], url: str) -> list[_StoredTile]:
    slab = read()
    return [_StoredTile.save(f"{url}/{panel.start}", tile(slab, panel)) for panel in panels]
