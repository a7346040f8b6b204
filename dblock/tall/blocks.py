"""Blocks: a value for each slab, computed in dask tasks.

A block is a recipe. Operations compose recipes, so that a whole expression runs within one task
and its intermediate values never outlive that task.

Each block has a *place* from 0 to 1, and the workers divide that interval evenly. So a worker has
adjacent slabs, and the blocks of every array that go with them.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job, task_name
from dblock.runtime.stops import check_stop

FAN_IN = 16  # parts of a sum that one task adds
HANDOVERS = 4  # tasks in which a worker hands blocks on, so that the next can start on the first


class Call:
    """A call that waits, inside a task, until its value is wanted."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments


def recipe(function: Callable[..., Any], *arguments: Any) -> Task:
    """A block that is ``function(*arguments)``. Arguments may be other blocks, or dask keys."""
    return Task(None, Call, function, *arguments)


def evaluate(block: Any) -> Any:
    if not isinstance(block, Call):
        return block
    check_stop()
    return block.function(*map(evaluate, block.arguments))


@dataclass(frozen=True)
class Lineage:
    """What it takes to compute some blocks, or to compute them again after a worker is lost."""

    tasks: dict[Hashable, Task] = field(default_factory=dict)
    """Tasks that the recipes refer to, such as the gathering of an array."""
    holds: frozenset[Any] = frozenset()
    """Owners of scratch space that the recipes read, which must stay alive as long as they do."""
    passes: frozenset[str] = frozenset()
    """The names of the passes over the edges that would be repeated."""

    def __or__(self, other: "Lineage") -> "Lineage":
        tasks = self.tasks | other.tasks
        return Lineage(tasks, self.holds | other.holds, self.passes | other.passes)


@dataclass(frozen=True, eq=False, repr=False)
class Blocks:
    """Values of any kind, such as slabs or file names. They live within a job."""

    blocks: Sequence[Any]
    """For each block a value, a future, or a `recipe`."""
    lineage: Lineage = Lineage()
    places: Sequence[float] | None = None
    """By default, `even_places`."""

    def placed(self) -> Sequence[float]:
        return even_places(len(self.blocks)) if self.places is None else self.places

    def homes(self) -> list[int]:
        """The worker of each block."""
        return _workers_at(self.placed())

    def some(self, which: Sequence[int]) -> "Blocks":
        """Some of the blocks, each in its place."""
        places = self.placed()
        return Blocks([self.blocks[i] for i in which], self.lineage, [places[i] for i in which])

    def each(self, function: Callable[..., Any], *arguments: Any) -> "Blocks":
        """``function(block, *arguments)``, where a `Blocks` argument gives its own block."""
        count = len(self.blocks)
        columns = [
            argument.blocks if isinstance(argument, Blocks) else [argument] * count
            for argument in arguments
        ]
        recipes = [recipe(function, *call) for call in zip(self.blocks, *columns, strict=True)]
        return Blocks(recipes, joint_lineage([self, *arguments]), self.places)

    def collect(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """The values of `each`, brought to this process."""
        bundles = Bundles.of(self.each(function, *arguments), function)
        return bundles.blocks(current_job().compute(bundles.tasks, bundles.keys))

    def sum(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum of the values of `each`: arrays, numbers, or tuples of them.

        Parts are added in a fixed order, so float64 parts give one answer on any workers.
        """
        if len(self.blocks) <= FAN_IN:
            return _add_in_order(*self.collect(function, *arguments))
        parts, name = as_tasks(self.each(function, *arguments)), task_name("sum")
        sums, workers = {}, self.homes()
        for first in range(0, len(self.blocks), FAN_IN):
            key = name, workers[first], first
            sums[key] = Task(key, evaluate, recipe(_add_in_order, *parts.blocks[first:][:FAN_IN]))
        return _add_in_order(*current_job().compute(parts.lineage.tasks | sums, list(sums)))


@dataclass(frozen=True)
class Bundles:
    """Tasks for some blocks. Each gives a bundle: a list of the blocks of one worker."""

    tasks: dict[Hashable, Task]
    members: dict[Hashable, list[int]]
    """The blocks of each bundle."""

    @classmethod
    def of(cls, parts: Blocks, label: Any, bound_for: Sequence[int] | None = None) -> "Bundles":
        """A bundle travels whole, so blocks that are bound for different workers are kept apart."""
        name, scheduler, workers = task_name(label), current_job().scheduler, parts.homes()
        routes = defaultdict(list)
        for block, route in enumerate(zip(workers, bound_for or workers, strict=True)):
            routes[route].append(block)
        members: dict[Hashable, list[int]] = {}
        for (worker, _), blocks in routes.items():
            count = max(scheduler.bundles(len(blocks)), HANDOVERS if bound_for else 1)
            for first in range(min(count, len(blocks))):
                members[name, worker, blocks[first]] = blocks[first::count]
        tasks = {
            key: Task(key, _evaluate_each, *(parts.blocks[block] for block in blocks))
            for key, blocks in members.items()
        }
        return cls(parts.lineage.tasks | tasks, members)

    @property
    def keys(self) -> list[Hashable]:
        return list(self.members)

    def blocks(self, bundles: Sequence[Any]) -> list[Any]:
        """The blocks in order, from the bundles or from references to them."""
        here = isinstance(bundles[0], list)
        pick = operator.getitem if here else partial(recipe, operator.getitem)
        by_number = {
            block: pick(bundle, position)
            for bundle, blocks in zip(bundles, self.members.values(), strict=True)
            for position, block in enumerate(blocks)
        }
        return [by_number[block] for block in range(len(by_number))]

    def referred_to(self, parts: Blocks) -> Blocks:
        blocks = self.blocks(list(map(TaskRef, self.keys)))
        return Blocks(blocks, replace(parts.lineage, tasks=self.tasks), parts.places)


def even_places(count: int) -> list[float]:
    return [(block + 0.5) / count for block in range(count)]


def homes(count: int) -> list[int]:
    """The worker of each of ``count`` blocks that are evenly placed."""
    return _workers_at(even_places(count))


def joined_blocks(*parts: Blocks) -> Blocks:
    """The blocks of one after those of another, each in its place."""
    blocks = [block for part in parts for block in part.blocks]
    return Blocks(
        blocks, joint_lineage(parts), [place for part in parts for place in part.placed()]
    )


def as_tasks(parts: Blocks) -> Blocks:
    """The same blocks from tasks of their own, so that one later task can take many of them."""
    return Bundles.of(parts, "block").referred_to(parts)


def handed_over(parts: Blocks, places: Sequence[float] | None) -> Blocks:
    """The same blocks, computed where they are and then sent to other places."""
    moved = replace(parts, places=places)
    return Bundles.of(parts, "handover", moved.homes()).referred_to(moved)


def broadcast_sparse(matrix: Any) -> Any:
    """A SciPy CSR matrix as an argument of tasks, in which it is whole again."""
    arrays = map(current_job().broadcast, (matrix.data, matrix.indices, matrix.indptr))
    return recipe(_assembled, type(matrix), matrix.shape, *arrays)


def _assembled(kind: type, shape: tuple[int, int], *arrays: Vector) -> Any:
    return kind(tuple(map(np.asarray, arrays)), shape)


def joint_lineage(inputs: Iterable[Any]) -> Lineage:
    return reduce(
        operator.or_, (argument.lineage for argument in inputs if isinstance(argument, Blocks))
    )


def _workers_at(places: Sequence[float]) -> list[int]:
    workers = current_job().scheduler.workers
    return [int(place * workers) for place in places]


def _evaluate_each(*blocks: Any) -> list[Any]:
    return list(map(evaluate, blocks))


def _add_in_order(*parts: Any) -> Any:
    if isinstance(parts[0], tuple):
        return tuple(_add_in_order(*terms) for terms in zip(*parts, strict=True))
    return reduce(operator.add, parts)
