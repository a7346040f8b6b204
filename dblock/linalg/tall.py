"""Tall arrays: a row a node, cut into the same blocks as the graph's slabs.

A `Tall` is a recipe for each block. Operations compose recipes, so that a whole expression runs
within one dask task and its intermediate values never outlive the task. Nothing is computed
until `Tall.keep`, a reduction, or a conversion asks; whatever is used twice should be kept.
"""

import operator
import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from dblock.graph.csr import Cuts
from dblock.runtime import files
from dblock.runtime.arrays import ZarrArray
from dblock.runtime.job import current_job, task_name

FAN_IN = 16  # parts of a sum that one task adds
MOST_REPLAYED = 6  # passes that the loss of a worker may cost
CACHED_ROWS = 1024  # Double-precision copies of this many rows stay in the cache.
NARROW_BYTES = 8  # Rows this short stay in memory under any plan.


class Step:
    """A call that waits, inside a task, until its value is wanted."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments


def recipe(function: Callable[..., Any], *arguments: Any) -> Task:
    """A block that is ``function(*arguments)``. Arguments may be other blocks, or dask keys."""
    return Task(None, Step, function, *arguments)


def evaluate(block: Any) -> Any:
    return block.function(*map(evaluate, block.arguments)) if isinstance(block, Step) else block


@dataclass(frozen=True, eq=False, repr=False)
class Tall:
    """An array of one or two dimensions, in blocks of rows. It lives within a job."""

    cuts: Cuts
    blocks: Sequence[Any]
    """For each block an array, a future, or a `recipe`."""
    meta: np.ndarray
    """A block with no rows, which gives the width and the type."""
    tasks: dict[Hashable, Task] = field(default_factory=dict)
    """Tasks on which all the recipes depend, such as a gathered array."""
    holds: frozenset[Any] = frozenset()
    """What computing the blocks takes: folders in scratch, and the names of passes."""
    kept: bool = False
    derived: dict[Hashable, Any] = field(init=False, default_factory=dict)
    """Tasks that were built from this array, for the next operator that wants them."""

    __array_ufunc__ = None  # so that a NumPy number times a Tall comes to __rmul__

    @classmethod
    def of(cls, array: Any, cuts: Cuts) -> "Tall":
        """Cut a NumPy or Zarr array. On a cluster it reaches the workers through scratch."""
        source = current_job().share(array)
        meta = np.empty((0, *array.shape[1:]), array.dtype)
        spans = [slice(start, stop) for start, stop in pairwise(cuts)]
        if isinstance(source, np.ndarray):
            return cls(cuts, [source[rows] for rows in spans], meta, kept=True)
        return cls(cuts, [recipe(operator.getitem, source, rows) for rows in spans], meta)

    @classmethod
    def random(cls, cuts: Cuts, width: int, seed: int, dtype: Any = np.float32) -> "Tall":
        """Independent entries of mean 0, which depend on the seed and the cuts alone."""
        spans = pairwise(cuts)
        blocks = [
            recipe(_noise, (stop - start, width), dtype, seed, start) for start, stop in spans
        ]
        return cls(cuts, blocks, np.empty((0, width), dtype))

    @classmethod
    def stack(cls, *parts: "Tall") -> "Tall":
        """One array below another."""
        cuts = [0]
        for part in parts:
            cuts += [cuts[-1] + cut for cut in part.cuts[1:]]
        blocks = [block for part in parts for block in part.blocks]
        kept = all(part.kept for part in parts)
        return cls(tuple(cuts), blocks, parts[0].meta, *_needs(parts), kept=kept)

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

    def __repr__(self) -> str:
        return f"<Tall {self.shape} {self.dtype} in {len(self.blocks)} blocks>"

    # Recipes

    def map(self, function: Callable[..., np.ndarray], *arguments: Any) -> "Tall":
        """``function(block, *arguments)`` of each block; a `Tall` argument gives its own block.

        The function must not change its arguments, and must accept blocks with no rows.
        """
        metas = [own.meta if isinstance(own, Tall) else own for own in (self, *arguments)]
        return replace(self._apply(function, arguments), meta=function(*metas))

    def columns(self, which: Any) -> "Tall":
        return self.map(_columns, which)

    def compress(self, keep: np.ndarray) -> "Tall":
        """The rows at which a boolean array is true, in blocks of their own cuts."""
        if keep.all():
            return self
        chosen = self.map(operator.getitem, Tall.of(keep, self.cuts))
        counts = np.add.reduceat(keep, self.cuts[:-1], dtype=np.int64)
        blocks = [block for block, count in zip(chosen.blocks, counts, strict=True) if count]
        return replace(chosen, cuts=(0, *counts[counts > 0].cumsum().tolist()), blocks=blocks)

    def beside(self, *others: "Tall") -> "Tall":
        return self.map(_beside, *others)

    def __matmul__(self, small: np.ndarray) -> "Tall":
        precision = np.complex64 if np.iscomplexobj(small) else np.float32
        return self.map(np.matmul, small.astype(np.result_type(self.dtype, precision)))

    def __add__(self, other: Any) -> "Tall":
        return self.map(np.add, _weak(other))

    def __sub__(self, other: Any) -> "Tall":
        return self.map(np.subtract, _weak(other))

    def __mul__(self, other: Any) -> "Tall":
        return self.map(np.multiply, _weak(other))

    __rmul__ = __mul__

    def in_tasks(self) -> "Tall":
        """The same blocks, from tasks of their own and not within the task that uses them."""
        tasks, keys = self._graph("block")
        return replace(self, blocks=self._unbundle(list(map(TaskRef, keys))), tasks=tasks)

    # Computations

    def keep(self) -> "Tall":
        """Compute the blocks once: into memory, or into scratch if the plan says so."""
        if self.kept:
            return self
        job = current_job()
        if job.plan.panel is not None and self.nbytes > NARROW_BYTES * len(self):
            return self.spill()
        if sum(isinstance(held, str) for held in self.holds) >= MOST_REPLAYED:
            return self.anchor()
        blocks = self._unbundle(job.persist(*self._graph("keep")))
        # A cluster recomputes a lost block from its sources, so there those must stay.
        holds = self.holds if job.on_cluster else frozenset()
        return Tall(self.cuts, blocks, self.meta, holds=holds, kept=True)

    def anchor(self) -> "Tall":
        """`keep` by way of scratch, from where a lost block is read and not computed again."""
        stored = self.spill()
        return (
            stored if current_job().plan.panel is not None else replace(stored, kept=False).keep()
        )

    def keep_products(self) -> "Tall":
        """`keep` if evaluating the recipes would read edges, which must happen only once."""
        return self.keep() if self.tasks else self

    def spill(self) -> "Tall":
        """Compute the blocks into scratch, where they stay until nothing refers to them."""
        folder = _Folder(current_job().scratch.new("tall"))
        return replace(self.read(self.write(folder.url)), holds=frozenset([folder]))

    def write(self, url: str, *, compressed: bool = False) -> list[ZarrArray]:
        """Write each block as a Zarr array of one chunk."""
        urls = [f"{url}/{number}" for number in range(len(self.blocks))]
        return self.collect(_write_block, Tall(self.cuts, urls, self.meta), compressed)

    @classmethod
    def read(cls, stored: Sequence[ZarrArray]) -> "Tall":
        """The array that `write` wrote."""
        cuts = (0, *np.cumsum([len(block) for block in stored]).tolist())
        return cls(cuts, [recipe(np.asarray, block) for block in stored], stored[0][:0], kept=True)

    def collect(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """``function`` of each block, as `map` calls it, brought to this process."""
        parts = self._apply(function, arguments)
        return self._unbundle(current_job().compute(*parts._graph(function)))

    def sum(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum of ``function`` of each block: an array, a number, or a tuple of them.

        Parts are added in a fixed order, so float64 parts give one answer on any workers.
        """
        if len(self.blocks) <= FAN_IN:
            return _add_in_order(*self.collect(function, *arguments))
        parts, name = self._apply(function, arguments).in_tasks(), task_name("sum")
        sums = {}
        for number, first in enumerate(range(0, len(self.blocks), FAN_IN)):
            group = recipe(_add_in_order, *parts.blocks[first : first + FAN_IN])
            sums[name, number] = Task((name, number), evaluate, group)
        return _add_in_order(*current_job().compute(parts.tasks | sums, list(sums)))

    def inner(self, other: "Tall") -> np.ndarray:
        """XᴴY, in double precision."""
        return self.sum(gram) if other is self else self.sum(gram, other)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """The rows at some ascending positions."""
        shares = np.split(rows, np.searchsorted(rows, self.cuts[1:-1]))
        local = [share - start for share, start in zip(shares, self.cuts, strict=False)]
        return np.concatenate(self.collect(operator.getitem, Tall(self.cuts, local, self.meta)))

    def to_numpy(self) -> np.ndarray:
        return np.concatenate(self.collect(np.asarray))

    def export(self) -> Any:
        """The values in a form that outlives the job: NumPy, or Zarr if the plan has no room."""
        if current_job().plan.panel is None:
            return self.to_numpy()
        from dblock.linalg.export import to_zarr

        return to_zarr(self)

    def to_dask(self) -> Any:
        """The same blocks as a dask array. This array must outlive it."""
        import dask.array

        name, columns = task_name("tall"), (0,) * (self.meta.ndim - 1)
        keyed = {(name, number, *columns): block for number, block in enumerate(self.blocks)}
        tasks = self.tasks | {key: Task(key, evaluate, block) for key, block in keyed.items()}
        chunks = (tuple(np.diff(self.cuts).tolist()), *((size,) for size in self.shape[1:]))
        return dask.array.Array(tasks, name, chunks, meta=self.meta)

    def _apply(self, function: Callable[..., Any], arguments: Sequence[Any]) -> "Tall":
        inputs = [self, *arguments]
        talls = [own for own in inputs if isinstance(own, Tall)]
        if any(tall.cuts != self.cuts for tall in talls):
            raise ValueError("Tall arrays that are cut differently cannot be combined.")
        blocks = [
            recipe(function, *(own.blocks[i] if isinstance(own, Tall) else own for own in inputs))
            for i in range(len(self.blocks))
        ]
        return Tall(self.cuts, blocks, self.meta, *_needs(talls))

    def _graph(self, label: Any) -> tuple[dict, list]:
        """Tasks for all the blocks, and their keys. Each gives a bundle: a list of blocks."""
        name, count = task_name(label), current_job().scheduler.bundles(len(self.blocks))
        bundles = {(name, first): self.blocks[first::count] for first in range(count)}
        own = {key: Task(key, _evaluate_each, *blocks) for key, blocks in bundles.items()}
        return self.tasks | own, list(own)

    def _unbundle(self, bundles: Sequence[Any]) -> list[Any]:
        """The blocks in order, from the bundles or from references to them."""
        pick = (
            operator.getitem if isinstance(bundles[0], list) else partial(recipe, operator.getitem)
        )
        count = len(bundles)
        return [pick(bundles[i % count], i // count) for i in range(len(self.blocks))]


def gram(x: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
    """One block's part of XᴴY, or of XᴴX, in double precision."""
    total: Any = 0
    for start in range(0, max(len(x), 1), CACHED_ROWS):
        left = widen(x[start : start + CACHED_ROWS])
        total += left.conj().T @ (left if y is None else widen(y[start : start + CACHED_ROWS]))
    return total


def unit_rows(x: Tall) -> Tall:
    """Scale each row to length 1. A zero row stays zero."""
    return x.map(_unit_rows)


def row_norms(x: Tall) -> np.ndarray:
    return x.map(_row_norms).to_numpy()


class _Folder:
    """A folder in scratch that goes with the last reference to it."""

    def __init__(self, url: str) -> None:
        self.url = url
        weakref.finalize(self, files.remove, url)


def _needs(talls: Iterable[Tall]) -> tuple[dict[Hashable, Task], frozenset[Any]]:
    tasks: dict[Hashable, Task] = {}
    holds: frozenset[Any] = frozenset()
    for tall in talls:
        tasks, holds = tasks | tall.tasks, holds | tall.holds
    return tasks, holds


def _evaluate_each(*blocks: Any) -> list[Any]:
    return list(map(evaluate, blocks))


def _noise(shape: tuple[int, int], dtype: Any, seed: int, first_row: int) -> np.ndarray:
    # Uniform numbers serve a randomized method as well as Gaussian ones, and come faster.
    rng, dtype = np.random.default_rng([seed, first_row]), np.dtype(dtype)
    values = rng.random((shape[0], shape[1] * (2 if dtype.kind == "c" else 1)), np.float32)
    values -= 0.5
    return (values.view(np.complex64) if dtype.kind == "c" else values).astype(dtype, copy=False)


def _write_block(block: np.ndarray, url: str, compressed: bool) -> ZarrArray:
    return ZarrArray.save(url, block, len(block), compressed=compressed)


def _add_in_order(*parts: Any) -> Any:
    if isinstance(parts[0], tuple):
        return tuple(_add_in_order(*terms) for terms in zip(*parts, strict=True))
    return reduce(operator.add, parts)


def _weak(value: Any) -> Any:
    """A NumPy float64 would promote a float32 block, and a Python float does not."""
    return value.item() if isinstance(value, np.generic) else value


def widen(block: np.ndarray) -> np.ndarray:
    return block.astype(np.result_type(block, np.float64), copy=False)


def _columns(block: np.ndarray, which: Any) -> np.ndarray:
    return np.ascontiguousarray(block[:, which])


def _beside(*blocks: np.ndarray) -> np.ndarray:
    return np.column_stack(blocks)


def _row_norms(block: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", block.conj(), block).real)


def _unit_rows(block: np.ndarray) -> np.ndarray:
    norms = _row_norms(block)
    norms[norms == 0] = 1
    return block / norms[:, None]
