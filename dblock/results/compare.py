"""How far partitions agree, on the nodes that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import Column, to_arrow, to_numpy
from dblock.graph.id_codes import codes_of
from dblock.graph.ids import end_to_end
from dblock.readers.nodes.tables import sides_of
from dblock.readers.source import reserve_reading
from dblock.results.labelings import UNANNOTATED, UNPLACED, Labeling
from dblock.runtime.job import job, note

_ABSENT = -3


@dataclass(frozen=True)
class Comparison:
    """Each matrix has a row and a column for each partition."""

    names: tuple[str, ...]
    ari: np.ndarray
    """The adjusted Rand index: 1 for equal partitions, and about 0 for unrelated ones."""
    ami: np.ndarray
    """The adjusted mutual information, on the same scale."""
    nodes: np.ndarray
    """How many nodes were compared."""
    unplaced: np.ndarray
    """How many are in both, but were left out for a -1."""
    unmatched: np.ndarray
    """How many are in only one of the two."""
    unannotated: np.ndarray
    """How many others are in both, but were left out for an empty label."""


@job()
def compare(
    *partitions: Any,
    column: str | Sequence[str] | None = None,
    on: str | Sequence[str] | None = None,
    nodes: Any = None,
    id_column: str | None = None,
) -> Comparison:
    """Score each pair of partitions, on the nodes that both place.

    Parameters
    ----------
    partitions : labels files, results, fitted models, pandas or Arrow tables, or arrays
        A pandas Series is joined by its index. An array is in the order of a result's nodes.
    column : name, or a name for each partition, optional
        Where the labels are. By default, and in a table that lacks the one name, ``cluster``.
    on : name or names, optional
        The columns that say which rows are one node, such as coordinates. By default, the ids.
    nodes : node table or graph store, or a list with one for each partition, optional
        Further columns, joined by id, for ``on`` and ``column`` to name.
    id_column : name, optional
        Where the ids are, in each table that has such a column.

    Examples
    --------
    >>> first = pa.table({"node": ["a", "b", "c", "d"], "cluster": [0, 0, 1, -1]})
    >>> second = pa.table({"node": ["d", "c", "b", "a"], "cluster": [5, 5, 7, 7]})
    >>> scores = compare(first, second)
    >>> print(scores.ari[0, 1], scores.nodes[0, 1], scores.unplaced[0, 1])
    1.0 3 1
    """
    if len(partitions) < 2:
        raise InputError("A comparison needs two or more sets of labels.")
    keys = [name.strip() for names in _listed(on) for name in names.split(",")] or ["node"]
    tables = _labelings(partitions, keys, id_column)
    if sources := _listed(nodes):
        extra = [Labeling.read(source, "The node table").with_ids(id_column) for source in sources]
        tables = list(map(Labeling.with_columns, tables, _one_each(extra, tables, "--nodes")))
    guide = min(tables, key=lambda labeling: bool(labeling.image or labeling.surface))
    tables = [labeling.beside(guide) for labeling in tables]
    two_sided = all(sides_of(labeling.table) is not None for labeling in tables)
    if two_sided:
        note("Rows and columns are scored apart, and the scores averaged by their numbers.")
        keys = list(dict.fromkeys([*keys, "side"]))

    reserve_reading(sum(len(labeling.table) for labeling in tables) // 2)
    places = _places(tables, keys)
    labels = np.full((len(tables), max(rows.max() for rows in places) + 1), _ABSENT, np.int32)
    sides = np.zeros(labels.shape[1], bool)
    for row, (labeling, name) in enumerate(
        zip(tables, _columns(tables, column, keys), strict=True)
    ):
        labels[row, places[row]] = labeling.labels(name)
        sides[places[row]] = sides_of(labeling.table) if two_sided else False
    return _scored(tuple(labeling.name for labeling in tables), labels, sides)


def _labelings(partitions: Sequence[Any], keys: Sequence[str], ids: str | None) -> list[Labeling]:
    given = {f"Partition {number}": partition for number, partition in enumerate(partitions, 1)}
    read = {
        name: Labeling.read(partition, name, keys).with_ids(ids)
        for name, partition in given.items()
        if not _is_array(partition)
    }
    for name, partition in given.items():
        if name not in read:
            read[name] = Labeling.of_array(partition, name, list(read.values()))
    return [read[name] for name in given]


def _is_array(labels: Any) -> bool:
    has_columns = hasattr(labels, "reset_index") or isinstance(labels, pa.Table)
    return isinstance(labels, list | tuple) or (hasattr(labels, "__array__") and not has_columns)


def _scored(names: tuple[str, ...], labels: np.ndarray, sides: np.ndarray) -> Comparison:
    scores, counts = np.ones((2, len(names), len(names))), np.zeros((4, *[len(names)] * 2), int)
    for i, j in combinations_with_replacement(range(len(names)), 2):
        lesser, greater = np.minimum(labels[i], labels[j]), np.maximum(labels[i], labels[j])
        placed, unmatched = lesser >= 0, (lesser == _ABSENT) & (greater != _ABSENT)
        shared = lesser != _ABSENT
        unplaced = shared & ((labels[i] == UNPLACED) | (labels[j] == UNPLACED))
        kinds = placed, unplaced, unmatched, (lesser == UNANNOTATED) & ~unplaced
        counts[:, i, j] = counts[:, j, i] = [kind.sum() for kind in kinds]
        if i == j:
            continue
        if not placed.any():
            cause = "every shared node has -1 or no label" if shared.any() else "they share no node"
            raise InputError(
                f"{names[i]} and {names[j]} cannot be compared: {cause}. "
                "Check the ids, or name other columns with --on and --column."
            )
        groups = [group for group in (placed & sides, placed & ~sides) if group.any()]
        parts = [_agreement(labels[i, group], labels[j, group]) for group in groups]
        shares = [group.sum() / placed.sum() for group in groups]
        scores[:, i, j] = scores[:, j, i] = np.average(parts, axis=0, weights=shares)
    return Comparison(names, *scores, *counts)


def _agreement(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

    rand = adjusted_rand_score(first, second)
    # Equal partitions need no expectation, which is slow, and 0 / 0 if all clusters are single.
    return rand, 1.0 if rand == 1 else adjusted_mutual_info_score(first, second)


def _places(tables: Sequence[Labeling], keys: Sequence[str]) -> list[np.ndarray]:
    """For each table, its rows' numbers among all the distinct keys."""
    joint = _key_codes(tables, keys[0])[1]
    for key in keys[1:]:
        count, codes = _key_codes(tables, key)
        joint = codes_of(end_to_end([to_arrow(joint.astype(np.int64) * count + codes)]))[1]
    places = np.split(joint, np.cumsum([len(labeling.table) for labeling in tables[:-1]]))
    for labeling, rows in zip(tables, places, strict=True):
        if (repeated := np.bincount(rows)[rows] > 1).any():
            example = ", ".join(
                f"{key} {labeling.table[key][int(repeated.argmax())]}" for key in keys
            )
            raise InputError(
                f"{labeling.name} has more than one row with {example}. Name the ids' column with "
                "--id-column, or columns that tell the rows apart with --on; or else keep one row."
            )
    return places


def _key_codes(tables: Sequence[Labeling], key: str) -> tuple[int, np.ndarray]:
    """How many values a key has in all the tables, and a number for the value in each row."""
    columns = [labeling.key(key) for labeling in tables]
    return codes_of(end_to_end(columns if key == "node" else _comparable(columns)))


def _comparable(columns: list[Column]) -> list[Column]:
    """Keys as ids. Ids are labels, but a coordinate 1 is the coordinate 1.0."""
    floating = [pa.types.is_floating(cells.type) for cells in columns]
    numeric = all(pa.types.is_floating(c.type) or pa.types.is_integer(c.type) for c in columns)
    if not (numeric and any(floating)):
        return columns
    # The coarsest type is the one in which equal values meet. Adding 0 makes -0.0 into 0.0.
    kind = np.float32 if any(cells.type == pa.float32() for cells in columns) else np.float64
    values = ((to_numpy(cells).astype(kind) + 0).astype(np.float64) for cells in columns)
    return [to_arrow(numbers.view(np.int64)) for numbers in values]


def _columns(tables: Sequence[Labeling], column: Any, keys: Sequence[str]) -> list[str]:
    """Each table's label column."""
    asked = _listed(column)
    if len(asked) > 1:
        return _one_each(asked, tables, "--column")
    has_it = [bool(asked) and asked[0] in labeling.table.column_names for labeling in tables]
    if asked and not any(has_it):
        return asked * len(tables)  # which reading them will refuse
    names = [
        asked[0] if has else t.usual_column(keys) for t, has in zip(tables, has_it, strict=True)
    ]
    for labeling, name in zip(tables, names, strict=True):
        if name != (asked or ["cluster"])[0]:
            note(f"The labels of {labeling.name} come from {name}.")
    return names


def _one_each(given: list[Any], tables: Sequence[Labeling], option: str) -> list[Any]:
    if len(given) not in (1, len(tables)):
        raise InputError(
            f"Give {option} once, or once for each of the {len(tables)} sets of labels, "
            f"not {len(given)} times."
        )
    return given * (len(tables) // len(given))


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]
