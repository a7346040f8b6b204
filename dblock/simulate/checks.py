"""Refusals of parameters that describe no graph."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.build.builder import MOST_NODES
from dblock.graph.build.entries import TASK_BYTES
from dblock.graph.selection import series_places
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload
from dblock.storage import files, outputs


def check_range(name: str, value: float, low: float, high: float = math.inf) -> None:
    if not (low <= value <= high and math.isfinite(value)):
        allowed = f"between {low:,} and {high:,}" if high < math.inf else f"at least {low:,}"
        raise InputError(f"{name} must be {allowed}, and is {value:,}.")


def check_count(name: str, value: int, low: int, high: float = math.inf) -> None:
    if not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, and is {value!r}.")
    check_range(name, value, low, high)


def check_degree(degree: float | None, partners: float, *, optional: bool = False) -> None:
    if degree is None:
        if not optional:
            raise InputError("Nothing else sets this model's density. Give a degree.")
    elif not 0 < degree <= partners:
        raise InputError(
            f"The degree must be above 0 and, with so few nodes, at most {partners:,.10g}. "
            f"It is {degree:g}."
        )


def in_node_order(values: ArrayLike, n_nodes: int) -> ArrayLike:
    """A pandas Series by the ids in its index, and any other array as it is."""
    if not hasattr(values, "iloc"):
        return values
    places = series_places(values, to_arrow(np.arange(n_nodes)))
    if (places < 0).any():
        raise InputError(f"The Series has no value for the node {places.argmin()}. Give it one.")
    return np.asarray(values)[places]


def nonnegative_array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != shape or array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be numbers of shape {shape}, and has shape {array.shape}.")
    if not (array.min() >= 0 and 0 < array.max() < math.inf):
        raise InputError(f"{name} must be finite, not negative, and not all 0.")
    return array


def check_job(n_nodes: int, n_clusters: int, store: files.Location | None, overwrite: bool) -> None:
    """Refuse what would fail, before anything is drawn."""
    check_count("The number of nodes", n_nodes, 2, MOST_NODES)
    check_count("The number of clusters", n_clusters, 1, n_nodes)
    if store is not None:
        outputs.check_store(store, "graph", overwrite=overwrite)
    reserve(n_nodes)


def reserve(n_nodes: int, held: int = 0) -> None:
    """Refuse a budget too small for the builder and ``held`` more bytes of the model."""
    current_job().reserve(Workload(n_nodes, TASK_BYTES + held))
