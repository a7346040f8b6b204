"""Tall arrays: a row a node, cut into the same blocks as the graph's slabs.

Nothing is computed until a reduction or a conversion asks. An array that is used twice should be
computed once, by `Tall.keep`, or by `Tall.spill` if the memory plan has no room for it.
"""

import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from dblock.graph.csr import Cuts
from dblock.runtime import copies
from dblock.runtime.job import current_job
from dblock.runtime.scratch import Folder
from dblock.storage.arrays import ZarrArray
from dblock.tall.blocks import Blocks, Bundles, Lineage, joined_blocks, recipe
from dblock.tall.reductions import gram

MOST_REPLAYED = 6  # passes that the loss of a worker may cost
NARROW_BYTES = 8  # Rows this short stay in memory under any plan.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tall(Blocks):
    """An array of one or two dimensions, whose blocks are NumPy arrays of consecutive rows."""

    cuts: Cuts
    meta: np.ndarray
    """A block with no rows, which gives the width and the type."""
    kept: bool = False
    gathered: dict[Hashable, Any] = field(init=False, default_factory=dict)
    """The tasks that gather this array for a product, for the next operator that wants them."""

    __array_ufunc__ = None  # so that a NumPy number times a Tall comes to __rmul__

    @classmethod
    def of(cls, array: Any, cuts: Cuts) -> "Tall":
        """Cut a NumPy or Zarr array. On a cluster it reaches the workers through scratch."""
        job, narrow = current_job(), array.nbytes <= NARROW_BYTES * len(array)
        source = job.broadcast(array) if narrow else job.share(array)
        meta = np.empty((0, *array.shape[1:]), array.dtype)
        spans = [slice(start, stop) for start, stop in pairwise(cuts)]
        if isinstance(source, np.ndarray):
            return cls([source[rows] for rows in spans], cuts=cuts, meta=meta, kept=True)
        return cls([recipe(operator.getitem, source, rows) for rows in spans], cuts=cuts, meta=meta)

    @classmethod
    def of_stored(cls, stored: Sequence[ZarrArray]) -> "Tall":
        """The array that `write_blocks` wrote."""
        cuts = (0, *np.cumsum([len(block) for block in stored]).tolist())
        return cls([recipe(np.asarray, block) for block in stored], cuts=cuts, meta=stored[0][:0])

    @classmethod
    def of_blocks(cls, parts: Blocks, cuts: Cuts, row: tuple[int, ...], dtype: Any) -> "Tall":
        """Blocks that will be arrays of this type, with rows of the shape ``row``."""
        return cls(
            parts.blocks, parts.lineage, parts.places, cuts=cuts, meta=np.empty((0, *row), dtype)
        )

    @classmethod
    def random(cls, cuts: Cuts, width: int, seed: int, dtype: Any = np.float32) -> "Tall":
        """Independent entries of mean 0, which depend on the seed and the cuts alone."""
        blocks = [recipe(_noise, (b - a, width), dtype, seed, a) for a, b in pairwise(cuts)]
        return cls.of_blocks(Blocks(blocks), cuts, (width,), dtype)

    @classmethod
    def stack(cls, *parts: "Tall") -> "Tall":
        """One array below another."""
        cuts = [0]
        for part in parts:
            cuts += [cuts[-1] + cut for cut in part.cuts[1:]]
        joined, kept = joined_blocks(*parts), all(part.kept for part in parts)
        return cls(**vars(joined), cuts=tuple(cuts), meta=parts[0].meta, kept=kept)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.cuts[-1], *self.meta.shape[1:])

    @property
    def width(self) -> int:
        return int(np.prod(self.meta.shape[1:]))

    @property
    def dtype(self) -> np.dtype:
        return self.meta.dtype

    @property
    def nbytes(self) -> int:
        return len(self) * self.width * self.dtype.itemsize

    def __len__(self) -> int:
        return self.cuts[-1]

    def each(self, function: Callable[..., Any], *arguments: Any) -> Blocks:
        if any(argument.cuts != self.cuts for argument in arguments if isinstance(argument, Tall)):
            raise ValueError("Tall arrays that are cut differently cannot be combined.")
        return super().each(function, *arguments)

    def map(self, function: Callable[..., np.ndarray], *arguments: Any) -> "Tall":
        """``function(block, *arguments)`` of each block; a `Tall` argument gives its own block.

        The function must not change its arguments, and must accept blocks with no rows.
        """
        metas = [
            argument.meta if isinstance(argument, Tall) else argument
            for argument in (self, *arguments)
        ]
        parts = self.each(function, *arguments)
        return Tall(parts.blocks, parts.lineage, self.places, cuts=self.cuts, meta=function(*metas))

    def columns(self, which: Any) -> "Tall":
        return self.map(_columns, which)

    def compress(self, keep: np.ndarray) -> "Tall":
        """The rows at which a boolean array is true, in blocks of their own cuts."""
        if keep.all():
            return self
        chosen = self.map(operator.getitem, Tall.of(keep, self.cuts))
        counts = np.add.reduceat(keep, self.cuts[:-1], dtype=np.int64)
        left, cuts = chosen.some(np.flatnonzero(counts).tolist()), counts[counts > 0].cumsum()
        return replace(chosen, cuts=(0, *cuts.tolist()), blocks=left.blocks, places=left.places)

    def recut(self, cuts: Cuts) -> "Tall":
        """The same rows in other blocks."""
        if cuts == self.cuts:
            return self
        source, blocks = self.keep(), []
        for start, stop in pairwise(cuts):
            first, last = np.searchsorted(self.cuts, [start, stop - 1], "right") - 1
            rows = slice(start - self.cuts[first], stop - self.cuts[first])
            blocks.append(recipe(_rows_across, rows, *source.blocks[first : last + 1]))
        return Tall(blocks, source.lineage, cuts=cuts, meta=self.meta)

    def beside(self, *others: "Tall") -> "Tall":
        return self.map(_beside, *others)

    def times(self, small: np.ndarray) -> "Tall":
        """X·C, for a small matrix C."""
        precision = np.complex64 if np.iscomplexobj(small) else np.float32
        return self.map(np.matmul, small.astype(np.result_type(self.dtype, precision)))

    __matmul__ = times

    def __add__(self, other: Any) -> "Tall":
        return self.map(np.add, _weak(other))

    def __sub__(self, other: Any) -> "Tall":
        return self.map(np.subtract, _weak(other))

    def __mul__(self, other: Any) -> "Tall":
        return self.map(np.multiply, _weak(other))

    __rmul__ = __mul__

    def keep(self) -> "Tall":
        """Compute the blocks once: into memory, or into scratch if the plan says so."""
        job, source = current_job(), self
        if self.kept:
            return self
        if job.plan.spills and self.nbytes > NARROW_BYTES * len(self):
            return self.spill()
        if len(self.lineage.passes) >= MOST_REPLAYED:  # A lost block is then read from scratch.
            source = self._in_scratch(_write_and_hold, _take_back)
        bundles = Bundles.of(source, "keep")
        blocks = bundles.blocks(job.persist(bundles.tasks, bundles.keys))
        # A cluster recomputes a lost block from its sources, so there those must stay.
        lineage = replace(source.lineage, tasks={}) if job.on_cluster else Lineage()
        return replace(self, blocks=blocks, lineage=lineage, kept=True)

    def spill(self) -> "Tall":
        """Compute the blocks into scratch, where they stay until nothing refers to them."""
        return self._in_scratch(_write_block, np.asarray)

    def _in_scratch(self, write: Callable[..., ZarrArray], read: Callable[..., Any]) -> "Tall":
        folder = Folder(current_job().scratch.new("tall"))
        blocks = [
            recipe(read, stored) for stored in self.collect(write, _block_urls(self, folder.url))
        ]
        return replace(self, blocks=blocks, lineage=Lineage(holds=frozenset([folder])), kept=True)

    def inner(self, other: "Tall") -> np.ndarray:
        """XᴴY, in double precision."""
        return self.sum(gram) if other is self else self.sum(gram, other)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """The rows at some ascending positions."""
        local = Blocks(rows_by_block(rows, self.cuts))
        return np.concatenate(self.collect(operator.getitem, local))

    def to_numpy(self) -> np.ndarray:
        return np.concatenate(self.collect(np.asarray))


def rows_by_block(rows: np.ndarray, cuts: Cuts) -> list[np.ndarray]:
    """Some ascending rows, each counted from the start of its block."""
    shares = np.split(rows, np.searchsorted(rows, cuts[1:-1]))
    return [share - start for share, start in zip(shares, cuts, strict=False)]


def write_blocks(x: Tall, url: str, *, compressed: bool = False) -> list[ZarrArray]:
    """Write each block as a Zarr array of one chunk."""
    return x.collect(_write_block, _block_urls(x, url), compressed)


def unit_rows(x: Tall) -> Tall:
    """Scale each row to length 1. A zero row stays zero."""
    return x.map(_unit_rows)


def row_norms(x: Tall) -> np.ndarray:
    return x.map(_row_norms).to_numpy()


def _noise(shape: tuple[int, int], dtype: Any, seed: int, first_row: int) -> np.ndarray:
    # Uniform numbers serve a randomized method as well as Gaussian ones, and come faster.
    rng, dtype = np.random.default_rng([seed, first_row]), np.dtype(dtype)
    values = rng.random((shape[0], shape[1] * (2 if dtype.kind == "c" else 1)), np.float32)
    values -= 0.5
    return (values.view(np.complex64) if dtype.kind == "c" else values).astype(dtype, copy=False)


def _block_urls(x: Tall, url: str) -> Blocks:
    return Blocks([f"{url}/{number}" for number in range(len(x.blocks))])


def _write_block(block: np.ndarray, url: str, compressed: bool = False) -> ZarrArray:
    return ZarrArray.save(url, block, len(block), compressed=compressed)


def _write_and_hold(block: np.ndarray, url: str) -> ZarrArray:
    stored = _write_block(block, url)
    copies.just_written[url] = block
    return stored


def _take_back(stored: ZarrArray) -> np.ndarray:
    """The worker that wrote a block still has it. Only one that takes its place must read it."""
    block = copies.just_written.pop(stored.url, None)
    return stored[:] if block is None else block


def _weak(value: Any) -> Any:
    """A NumPy float64 would promote a float32 block, and a Python float does not."""
    return value.item() if isinstance(value, np.generic) else value


def _columns(block: np.ndarray, which: Any) -> np.ndarray:
    return np.ascontiguousarray(block[:, which])


def _rows_across(rows: slice, *blocks: np.ndarray) -> np.ndarray:
    starts = np.cumsum([0, *map(len, blocks[:-1])]).tolist()
    pairs = zip(blocks, starts, strict=True)
    return np.concatenate([block[max(rows.start - at, 0) : rows.stop - at] for block, at in pairs])


def _beside(*blocks: np.ndarray) -> np.ndarray:
    return np.column_stack(blocks)


def _row_norms(block: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", block.conj(), block).real)


def _unit_rows(block: np.ndarray) -> np.ndarray:
    norms = _row_norms(block)
    norms[norms == 0] = 1
    return block / norms[:, None]
