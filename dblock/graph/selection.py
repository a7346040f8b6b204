"""Which nodes a user means: by a boolean for each, by a pandas Series, or by their ids."""

from collections.abc import Iterable
from typing import Any
from warnings import warn

import numpy as np
import pyarrow as pa

from dblock.errors import DblockWarning, InputError
from dblock.graph.ids import as_ids, find, first_repeat, ids_of


def chosen_nodes(keep: Any, ids: pa.ChunkedArray) -> np.ndarray:
    """A boolean for each of ``ids``."""
    if isinstance(keep, str) or not isinstance(keep, Iterable) or getattr(keep, "ndim", 1) != 1:
        raise InputError(f"Say which nodes to keep by their ids, or by {len(ids):,} booleans.")
    values = _column(keep)
    if not len(values):
        raise InputError("No node is chosen. Give the ids of some, or a boolean for each.")
    if not pa.types.is_boolean(values.type):
        return _among(_as_ids(values), ids)
    mask = values.fill_null(False).to_numpy(zero_copy_only=False)
    if hasattr(keep, "iloc"):
        return np.append(mask, False)[series_places(keep, ids)]
    if len(mask) != len(ids):
        raise InputError(
            f"There are {len(mask):,} booleans for {len(ids):,} nodes. Give one for each node, the "
            "nodes' ids, or a pandas Series whose index holds the ids."
        )
    return mask


def series_places(series: Any, ids: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Where each of ``ids`` stands in the index of a pandas Series, or -1."""
    index = _as_ids(_column(series.index))
    if (again := first_repeat(index)) is not None:
        raise InputError(f"The index of the Series has the id {again} twice. Keep one.")
    places = find(ids, index)
    is_default = series.index.name is None and np.array_equal(series.index, np.arange(len(ids)))
    if is_default and len(np.unique(places[places >= 0])) < len(ids):
        warn(
            "The index of the Series only counts its rows, so they are taken in the order of the "
            "graph's nodes. To join by id, index it by the ids; to keep this, give .to_numpy().",
            DblockWarning,
            stacklevel=4,
        )
        return np.arange(len(ids))
    if (places < 0).all():
        raise InputError(
            f"No id in the index of the Series (such as {index[0]}) is one of the graph's (such as "
            f"{ids[0]}). Index it by the nodes' ids."
        )
    _check_one_side(ids.filter(places >= 0))
    return places


def _among(wanted: pa.Array, ids: pa.ChunkedArray) -> np.ndarray:
    if len(wanted) > 2 and set(wanted.unique()[:3].to_pylist()) <= {0, 1}:
        raise InputError("These 0s and 1s could be ids. To keep the 1s, give them as booleans.")
    if (unknown := find(wanted, ids) < 0).any():
        raise InputError(
            f"The graph has no node {wanted[unknown.argmax()]}: it lacks {unknown.sum():,} of "
            "these ids. Leave them out, or give a Series of booleans whose index holds the ids."
        )
    mask = find(ids, wanted) >= 0
    _check_one_side(ids.filter(mask))
    return mask


def _check_one_side(ids: pa.Array | pa.ChunkedArray) -> None:
    if (again := first_repeat(ids)) is not None:
        raise InputError(
            f"Both a row and a column of this bipartite graph have the id {again}. Give an array "
            "with a value for each node: the rows, and then the columns."
        )


def _column(values: Any) -> pa.Array:
    if isinstance(values, pa.ChunkedArray):
        return values.combine_chunks()
    if not hasattr(values, "__array__"):
        values = list(values)
    try:
        return values if isinstance(values, pa.Array) else pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Numbers and text are mixed.
        return ids_of(values)


def _as_ids(column: pa.Array) -> pa.Array:
    if column.null_count:
        raise InputError(f"{column.null_count:,} of the ids are missing. Drop them.")
    return as_ids(column)
