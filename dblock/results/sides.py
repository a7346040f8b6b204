"""The partitions in a labels file: one of all nodes, or one for each side of the matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.graph.arrow import to_numpy
from dblock.graph.spool import pieces


@dataclass(frozen=True, eq=False)
class Partition:
    name: str
    """Such as "Cluster", or "Send cluster"."""
    side: str
    """The side of the adjacency matrix: "row" or "column". A lone partition has the first."""
    labels: np.ndarray
    first_row: int = 0
    """Where its nodes begin in the labels file."""

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels[self.labels >= 0])


def partitions(table: pa.Table) -> list[Partition]:
    names = [name for name in table.column_names if name.endswith("cluster")]
    if "side" in table.column_names:
        labels = to_numpy(table[names[0]])
        n_rows = sum(pc.starts_with(piece, "row").true_count for piece in pieces(table["side"]))
        return [
            Partition("Row cluster", "row", labels[:n_rows]),
            Partition("Column cluster", "column", labels[n_rows:], n_rows),
        ]
    return [
        Partition(name.replace("_", " ").capitalize(), side, to_numpy(table[name]))
        for name, side in zip(names, ("row", "column"), strict=False)
    ]
