"""A node column summed by cluster: counts of its values, or medians. It is read in pieces."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import is_number, to_arrow
from dblock.graph.spool import pieces
from dblock.readers.vocabulary import words
from dblock.results.sides import Partition
from dblock.runtime.mapped import release_pages

# A column with more values than this, or with few repeats, names nodes and does not class them.
MOST_VALUES, MOST_DISTINCT_SHARE, FEW_VALUES = 2**16, 0.8, 20
LONGEST_TEXT = 400  # Anything longer is no name, and would only swell a report.
MOST_CODES = 100  # Whole numbers with no more distinct values may be codes as well as quantities.
LEAST_ENRICHED_SHARE = 0.05  # Without it, the most enriched value would be some lone rarity.
_CLASS_WORDS = {
    *("label", "class", "type", "group", "category", "cluster", "community", "module", "block"),
    *("atlas", "region", "parcel", "network", "code", "id"),
}
_AXES = {"x", "y", "z"}


@dataclass(frozen=True, eq=False)
class Tally:
    """How many nodes of each cluster have each value of a column."""

    name: str
    values: pa.Array
    """Sorted, and without the missing value."""
    counts: Any
    """A SciPy matrix of clusters by values."""
    totals: np.ndarray
    """Each value's count among all nodes, placed or not."""

    @cached_property
    def known(self) -> np.ndarray:
        """How many nodes of each cluster have any value."""
        return self.counts.sum(axis=1)

    @cached_property
    def commonest(self) -> np.ndarray:
        """For each cluster, a position in ``values``, or -1."""
        return leaders(self.counts)[0][:, 0]

    @property
    def most_enriched(self) -> np.ndarray:
        entries = self.counts.tocoo()
        common = entries.data >= np.maximum(LEAST_ENRICHED_SHARE * self.known[entries.row], 2)
        # Among values that lie wholly in the cluster, the small term prefers the commoner.
        entries.data = common * (entries.data / self.totals[entries.col] + 1e-12 * entries.data)
        best = leaders(entries)[0][:, 0]
        return np.where(best < 0, self.commonest, best)

    def count(self, chosen: np.ndarray) -> np.ndarray:
        """For each cluster, how many of its nodes have the ``chosen`` value."""
        return np.where(chosen < 0, 0, self.counts[np.arange(len(chosen)), chosen])

    def share(self, chosen: np.ndarray) -> np.ndarray:
        """The counts, as shares of each cluster's nodes that have any value."""
        return self.count(chosen) / np.where(self.known > 0, self.known, np.nan)

    def enrichment(self, chosen: np.ndarray) -> np.ndarray:
        return self.share(chosen) * self.totals.sum() / self.totals[chosen]

    def named(self, chosen: np.ndarray) -> pa.Array:
        return self.values.take(pa.array(chosen, mask=chosen < 0))


def tally(columns: pa.Table, name: str, partition: Partition) -> Tally | None:
    """The counts of a categorical column, or None for any other."""
    from scipy.sparse import csr_array

    kind, most = _kind(columns, name), MOST_VALUES
    if is_number(kind) and not _CLASS_WORDS.intersection(words(name)):
        if pa.types.is_floating(kind) or _AXES.intersection(words(name)):
            return None
        most = MOST_CODES
    values, known = None, 0
    counts = csr_array((len(partition.sizes) + 1, 0), dtype=np.int64)
    for labels, piece in _known(columns, name, partition):
        values = pc.unique(piece if values is None else pa.concat_arrays([values, piece.unique()]))
        if len(values) > most:
            return None
        codes, known = pc.index_in(piece, values).to_numpy(), known + len(piece)
        counts.resize(counts.shape[0], len(values))
        counts += csr_array((np.ones(len(codes), np.int64), (labels + 1, codes)), counts.shape)
    if not values or len(values) > max(MOST_DISTINCT_SHARE * known, FEW_VALUES):
        return None
    order = pc.sort_indices(values).to_numpy()
    counts = counts[:, order]
    return Tally(name, values.take(order), counts[1:], counts.sum(axis=0))


def medians(columns: pa.Table, name: str, partition: Partition) -> np.ndarray | None:
    """Each cluster's median of a column of quantities, or None for any other."""
    kind = _kind(columns, name)
    if not is_number(kind) or (pa.types.is_integer(kind) and _CLASS_WORDS & set(words(name))):
        return None
    parts = list(_known(columns, name, partition))
    if not parts:
        return None
    labels = np.concatenate([part for part, _ in parts]) + 1
    values = np.concatenate([piece.to_numpy() for _, piece in parts], dtype=np.float64)
    del parts
    release_pages()
    values = np.append(values[np.lexsort((values, labels))], np.nan)
    counts = np.bincount(labels, minlength=len(partition.sizes) + 1)
    middles = np.cumsum(counts) - counts + np.array([counts - 1, counts]) // 2
    return values[np.where(counts > 0, middles, -1)].mean(axis=0)[1:]


def leaders(matrix: Any, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the values of each row's greatest positive entries, or else -1 and 0."""
    entries = matrix.tocoo()
    order = np.lexsort((entries.col, -entries.data, entries.row))
    order = order[entries.data[order] > 0]
    rows = entries.row[order]
    ranks = np.arange(len(rows)) - rows.searchsorted(rows)
    order, cells = order[ranks < count], (rows[ranks < count], ranks[ranks < count])
    columns, values = np.full((matrix.shape[0], count), -1), np.zeros((matrix.shape[0], count))
    columns[cells], values[cells] = entries.col[order], entries.data[order]
    return columns, values


def _known(
    columns: pa.Table, name: str, partition: Partition
) -> Iterator[tuple[np.ndarray, pa.Array]]:
    """The labels and the values of the partition's nodes that have a value."""
    kind, start = _kind(columns, name), -partition.first_row
    for piece in pieces(columns[name]):
        first, start = start, start + len(piece)
        labels = partition.labels[max(first, 0) : max(start, 0)]
        piece = piece.slice(max(-first, 0), len(labels)).cast(kind)
        known = pc.invert(piece.is_null(nan_is_null=True))
        if kind == pa.large_string():
            known = pc.and_kleene(known, pc.not_equal(piece, ""))
        if known.true_count:
            mask = known.to_numpy(zero_copy_only=False)
            yield labels[mask], piece.filter(to_arrow(mask))


def _kind(columns: pa.Table, name: str) -> pa.DataType:
    """The type that a column has in a store."""
    kind = columns[name].type
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return kind if is_number(kind) or pa.types.is_boolean(kind) else pa.large_string()
