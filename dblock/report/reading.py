"""What the plots read from a result: its two sides, its details and samples of its rows."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dblock.errors import InputError
from dblock.results.result import Result, open_result
from dblock.results.sides import partitions

LEAST_SAMPLE = 40  # rows of each cluster, so that a small one shows


@dataclass(frozen=True, eq=False)
class Side:
    """The rows of the adjacency matrix, or its columns: the nodes that were fitted."""

    name: str
    """Such as "Cluster", or "Send cluster"."""
    labels: np.ndarray
    table_rows: np.ndarray
    """Where each node is in the result's table."""
    first_row: int
    """Where the side's nodes begin in the embedding."""
    vectors: slice
    """The side's columns of the embedding."""

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels[self.labels >= 0])

    def sample(self, clusters: Any, count: int) -> np.ndarray:
        """About ``count`` positions from some clusters, ascending and the same every time."""
        chances = np.zeros(len(self.sizes) + 1, np.float32)  # The last is that of the label -1.
        sizes = np.maximum(self.sizes[clusters], 1)
        least = min(LEAST_SAMPLE, count / max(len(sizes), 1))
        chances[clusters] = np.maximum(count / max(sizes.sum(), 1), least / sizes)
        draws = np.random.default_rng(len(self.labels)).random(len(self.labels), np.float32)
        return np.flatnonzero(draws < chances[self.labels])


_sides: WeakKeyDictionary[Result, tuple[Side, Side]] = WeakKeyDictionary()


def as_result(source: Any) -> Result:
    if isinstance(source, Result):
        return source
    if isinstance(source, str | os.PathLike):
        return open_result(source)
    if hasattr(source, "result_"):
        return source.result_
    raise InputError(
        f"There is nothing to draw in this {type(source).__name__}. Give a model that has been "
        "fitted, a Result, or the path of a saved one."
    )


def sides(result: Result) -> tuple[Side, Side]:
    """The rows and the columns. They are one object if a node has one label."""
    if result not in _sides:
        _sides[result] = _read_sides(result)
    return _sides[result]


def _read_sides(result: Result) -> tuple[Side, Side]:
    table, width = result.table, result.embedding.shape[1]
    fitted = np.arange(len(table), dtype=np.int32)
    chosen = np.asarray(result.details["fitted"]) if "fitted" in result.details else slice(None)
    fitted = fitted[chosen]
    (name, labels), *other = ((partition.name, partition.labels) for partition in partitions(table))
    if not other:
        return (Side(name, labels[chosen], fitted, 0, _signal(result)),) * 2
    if "side" in table.column_names:
        rows, columns = np.split(fitted, [fitted.searchsorted(len(labels))])
        return (
            Side(name, result.labels[rows], rows, 0, _signal(result)),
            Side(other[0][0], result.labels[columns], columns, len(rows), _signal(result)),
        )
    return (
        Side(name, labels[chosen], fitted, 0, slice(0, width // 2)),
        Side(other[0][0], other[0][1][chosen], fitted, 0, slice(width // 2, width)),
    )


def _signal(result: Result) -> slice:
    """The columns that were clustered: to a spherical mixture, those past its angles are noise."""
    width = result.embedding.shape[1]
    if "n_angles" not in result.details:
        return slice(0, width)
    receiving = result.parameters.get("role") == "receive"
    first = width - result.details["n_components"] if receiving else 0
    return slice(first, first + result.details["n_angles"] + 1)


def side_of(result: Result, side: str) -> Side:
    if side not in ("row", "column"):
        raise InputError(f"side must be 'row' (sending) or 'column' (receiving); it is {side!r}.")
    return sides(result)[side == "column"]


def detail(result: Result, name: str, source: str) -> Any:
    """One of the details, or an error that says which fits have it."""
    if result.details.get(name) is None:
        raise InputError(
            f"This result of {result.method} has no {name.replace('_', ' ')} to draw. "
            f"It comes from {source}."
        )
    return result.details[name]
