"""Blocks: a value for each slab, computed in dask tasks.

A block is a recipe. Operations compose recipes, so that a whole expression runs within one task
and its intermediate values never outlive that task.
"""

import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from dblock.runtime.job import current_job, task_name

FAN_IN = 16  # parts of a sum that one task adds


class Call:
    """A call that waits, inside a task, until its value is wanted."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments


def recipe(function: Callable[..., Any], *arguments: Any) -> Task:
    """A block that is ``function(*arguments)``. Arguments may be other blocks, or dask keys."""
    return Task(None, Call, function, *arguments)


def evaluate(block: Any) -> Any:
    return block.function(*map(evaluate, block.arguments)) if isinstance(block, Call) else block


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

    def each(self, function: Callable[..., Any], *arguments: Any) -> "Blocks":
        """``function(block, *arguments)``, where a `Blocks` argument gives its own block."""
        count = len(self.blocks)
        columns = [own.blocks if isinstance(own, Blocks) else [own] * count for own in arguments]
        recipes = [recipe(function, *call) for call in zip(self.blocks, *columns, strict=True)]
        return Blocks(recipes, joint_lineage([self, *arguments]))

    def collect(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """The values of `each`, brought to this process."""
        parts = self.each(function, *arguments)
        return self._unbundle(current_job().compute(*parts._bundle(function)))

    def sum(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum of the values of `each`: arrays, numbers, or tuples of them.

        Parts are added in a fixed order, so float64 parts give one answer on any workers.
        """
        if len(self.blocks) <= FAN_IN:
            return _add_in_order(*self.collect(function, *arguments))
        parts, name = as_tasks(self.each(function, *arguments)), task_name("sum")
        sums = {}
        for number, first in enumerate(range(0, len(self.blocks), FAN_IN)):
            group = recipe(_add_in_order, *parts.blocks[first : first + FAN_IN])
            sums[name, number] = Task((name, number), evaluate, group)
        return _add_in_order(*current_job().compute(parts.lineage.tasks | sums, list(sums)))

    def _bundle(self, label: Any) -> tuple[dict, list]:
        """Tasks for all the blocks, and their keys. Each gives a bundle: a list of blocks."""
        name, count = task_name(label), current_job().scheduler.bundles(len(self.blocks))
        bundles = {(name, first): self.blocks[first::count] for first in range(count)}
        own = {key: Task(key, _evaluate_each, *blocks) for key, blocks in bundles.items()}
        return self.lineage.tasks | own, list(own)

    def _unbundle(self, bundles: Sequence[Any]) -> list[Any]:
        """The blocks in order, from the bundles or from references to them."""
        here, count = isinstance(bundles[0], list), len(bundles)
        pick = operator.getitem if here else partial(recipe, operator.getitem)
        return [pick(bundles[i % count], i // count) for i in range(len(self.blocks))]


def as_tasks(parts: Blocks) -> Blocks:
    """The same blocks from tasks of their own, so that one later task can take many of them."""
    tasks, keys = parts._bundle("block")
    return Blocks(parts._unbundle(list(map(TaskRef, keys))), replace(parts.lineage, tasks=tasks))


def everywhere(array: np.ndarray, like: Blocks) -> Blocks:
    """The whole of an array beside each block. On a cluster, each worker reads it once."""
    job, name = current_job(), task_name("load")
    if (shared := job.share(array)) is array:
        return Blocks([array] * len(like.blocks))
    keys = [(name, number) for number in range(min(job.scheduler.workers, len(like.blocks)))]
    copies = [TaskRef(keys[number % len(keys)]) for number in range(len(like.blocks))]
    return Blocks(copies, Lineage({key: Task(key, np.asarray, shared) for key in keys}))


def joint_lineage(inputs: Iterable[Any]) -> Lineage:
    return reduce(operator.or_, (own.lineage for own in inputs if isinstance(own, Blocks)))


def _evaluate_each(*blocks: Any) -> list[Any]:
    return list(map(evaluate, blocks))


def _add_in_order(*parts: Any) -> Any:
    if isinstance(parts[0], tuple):
        return tuple(_add_in_order(*terms) for terms in zip(*parts, strict=True))
    return reduce(operator.add, parts)
