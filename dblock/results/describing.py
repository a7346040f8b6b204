"""What each cluster is: its size, its annotations and its partners."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.columns import beside, by_name, free_name, table_of
from dblock.results.annotations import Tally, medians, tally
from dblock.results.matches import matches
from dblock.results.partners import partner_tables
from dblock.results.sides import Partition, partitions


@dataclass(frozen=True, eq=False)
class Description:
    """The clusters of one partition."""

    partition: Partition
    tallies: list[Tally]
    medians: dict[str, np.ndarray]
    partners: dict[str, pa.ChunkedArray]
    stability: np.ndarray | None

    @classmethod
    def of(cls, result: Any) -> list[Self]:
        """One for each partition of a `Result`. It reads the node columns one at a time."""
        parts, nodes, details = partitions(result.table), result.node_columns, result.details
        partners = {
            partition.side: details.get(f"{partition.side}_partners") for partition in parts
        }
        if "block_weights" in details:
            weights = np.asarray(details["block_weights"])
            partners = partner_tables(weights, one_sided=len(parts) == 1, directed=result.directed)
        return [
            cls(
                partition,
                list(_by_column(tally, nodes, partition).values()),
                _by_column(medians, nodes, partition),
                by_name(partners[partition.side]) if partners[partition.side] else {},
                details.get(f"{partition.side}_stability"),
            )
            for partition in parts
        ]

    def tally(self, column: str) -> Tally | None:
        return next((tally for tally in self.tallies if tally.name == column), None)

    def require_tally(self, column: str) -> Tally:
        if tally := self.tally(column):
            return tally
        known = ", ".join(tally.name for tally in self.tallies)
        raise InputError(
            f"This result has no categorical node column {column}. "
            + (f"It has {known}." if known else "Give a table that has it with --nodes FILE.")
        )

    def table(self) -> pa.Table:
        sizes = self.partition.sizes
        columns: dict[str, Any] = {"cluster": np.arange(len(sizes)), "size": sizes}
        if self.stability is not None:
            columns["stability"] = np.asarray(self.stability)
        for counted in self.tallies:
            stem = free_name(counted.name, {"cluster", "size", "stability", *self.partners})
            for ending, values in _tally_columns(counted, sizes).items():
                columns[free_name(stem + ending, columns)] = values
        for name, values in self.medians.items():
            columns[free_name(f"{name}_median", columns)] = values
        every = (columns | self.partners).items()
        arrays = {name: pa.array(values, from_pandas=True) for name, values in every}
        return pa.table(arrays).filter(sizes > 0)


def described(result: Any, by: str | None = None) -> pa.Table:
    """A row a cluster. Two partitions stand one above the other, with a column ``side``.

    With ``by``, it is a row for each value of that node column.
    """
    descriptions = Description.of(result)
    if by is None:
        tables = [description.table() for description in descriptions]
    else:
        descriptions = [each for each in descriptions if each.tally(by)] or descriptions
        tables = [matches(each.require_tally(by)) for each in descriptions]
    if len(tables) == 1:
        return tables[0]
    both = pa.concat_tables(tables, promote_options="default")
    names = [description.partition.name.split()[0].lower() for description in descriptions]
    sides = pa.array(np.repeat(names, list(map(len, tables))), pa.string())
    return beside(table_of({"side": sides}), both)


def _by_column(
    summary: Callable[..., Any], nodes: pa.Table, partition: Partition
) -> dict[str, Any]:
    summaries = {name: summary(nodes, name, partition) for name in nodes.column_names}
    return {name: values for name, values in summaries.items() if values is not None}


def _tally_columns(tally: Tally, sizes: np.ndarray) -> dict[str, Any]:
    """By the endings of their names."""
    commonest, enriched = tally.commonest, tally.most_enriched
    columns = {
        "": tally.named(commonest),
        "_share": tally.share(commonest),
        "_enrichment": tally.enrichment(commonest),
        "_enriched": tally.named(enriched),
        "_enriched_fold": tally.enrichment(enriched),
    }
    has_gaps = (tally.known < sizes).any()
    return columns | ({"_known": tally.known / np.maximum(sizes, 1)} if has_gaps else {})
