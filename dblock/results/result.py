"""What a fit found, apart from the estimator and the graph that found it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.graph.arrow import to_numpy
from dblock.runtime.files import Location

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a fit: a model's ``result_``, or what `dblock.open_result` reads."""

    method: str
    parameters: dict[str, Any]
    """The estimator's parameters."""
    graph: str
    """The graph, in a line."""
    table: pa.Table
    """The labels file: ``node``, then the clusters, then whatever else is known of each node."""
    n_clusters: int
    embedding: Any
    """NumPy or Zarr-backed: a row for each node that was fitted, in the table's order."""
    spectrum: np.ndarray
    """The eigenvalues or singular values that were used, then rougher ones that follow them."""
    n_passes: int
    converged: bool
    residual: float
    notes: tuple[str, ...] = ()
    """The choices that were made for the user, and what the method has to report."""
    details: dict[str, Any] = field(default_factory=dict)
    """The method's own findings: arrays, tables, numbers and text."""
    format_version: int = FORMAT_VERSION

    @property
    def seed(self) -> int | None:
        return self.parameters.get("random_state")

    @property
    def command(self) -> str | None:
        """The shell command or the line of Python that repeats the fit."""
        return self.details.get("command")

    def with_command(self, command: str) -> "Result":
        return replace(self, details=self.details | {"command": command})

    @property
    def label_columns(self) -> list[str]:
        return [name for name in self.table.column_names if name.endswith("cluster")]

    @property
    def labels(self) -> np.ndarray:
        """Each node's cluster, or its sending cluster. -1 is unplaced."""
        return to_numpy(self.table[self.label_columns[0]])

    @property
    def n_unplaced(self) -> int:
        """The number of nodes with a -1, on either side."""
        missing = [to_numpy(self.table[name]) < 0 for name in self.label_columns]
        return int(np.logical_or.reduce(missing).sum())

    def to_frame(self) -> Any:
        """The labels as a pandas frame."""
        return self.table.to_pandas()

    def write_labels(self, file: Location, *, exact_ids: bool = False) -> None:
        """Write the labels as CSV, TSV or Parquet, by the file's name."""
        from dblock.results.tables import write_table

        write_table([self.table], file, exact_ids=exact_ids)

    def save(self, store: Location, *, overwrite: bool = False) -> None:
        """Write all of the result as a Zarr store."""
        from dblock.results.store import save_result

        save_result(self, store, overwrite=overwrite)

    def among(self, ids: pa.Table, fitted: np.ndarray) -> "Result":
        """This result of a subgraph, with a row for every node of the whole graph."""
        rows = pa.array(np.cumsum(fitted) - 1, mask=~fitted)
        spread = {name: self.table[name].take(rows) for name in self.table.column_names}
        for name in self.label_columns:
            spread[name] = spread[name].fill_null(-1)
        spread |= dict(zip(ids.column_names, ids.columns, strict=True))
        return replace(self, table=pa.table(spread), details=self.details | {"fitted": fitted})

    def __str__(self) -> str:
        from dblock.results.summary import summary

        return "\n".join(summary(self))

    def _repr_html_(self) -> str:
        from dblock.results.summary import result_card

        return result_card(self, "Result")

    def __repr__(self) -> str:
        return f"<Result of {self.method}: {self.n_clusters} clusters, {len(self.table):,} nodes>"
