"""A file of labels, read as a key and a label for each node."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.graph import open_graph
from dblock.readers import align_node_table, read_node_table
from dblock.readers.nodes.tables import id_column_name
from dblock.results.result import Result, open_result
from dblock.results.tables import FORMULA
from dblock.storage import files, manifest

LABEL_COLUMNS = ("cluster", "send_cluster", "label", "community")


@dataclass(frozen=True)
class Labeling:
    name: str
    table: pa.Table

    @classmethod
    def read(cls, source: Any, name: str, keys: Sequence[str] = ()) -> "Labeling":
        """From a table or its file, a result or its store, a fitted model, or a graph's store."""
        source = getattr(source, "result_", source)
        if isinstance(source, Result):
            return cls(name, source.table)
        if not isinstance(source, str | os.PathLike):
            return cls(name, read_node_table(source))
        name = files.redact(source)
        kind = (manifest.attributes(files.absolute(source)) or {}).get("format", "")
        if kind == "dblock-result":
            return cls(name, open_result(source).table)
        if kind.startswith("dblock"):
            return cls(name, open_graph(source).nodes)
        table = read_node_table(source)
        if set(keys) - set(table.column_names):
            table = _with_id_column(table)
        if str(source).lower().endswith((".parquet", ".pq")):
            return cls(name, table)
        return cls(name, table.set_column(0, "node", _unguarded(table["node"])))

    def with_columns(self, nodes: "Labeling") -> "Labeling":
        """Take on the columns of a node table, joined by id."""
        table, columns = self.table, align_node_table(nodes.table, self.table["node"]).columns
        for name in columns.column_names:
            if name not in table.column_names:
                table = table.append_column(name, columns[name])
        return Labeling(self.name, table)

    def column(self, name: str, cure: str) -> pa.ChunkedArray:
        if name not in self.table.column_names:
            present = ", ".join(self.table.column_names)
            raise InputError(f"{self.name} has no column {name}; it has {present}. {cure}")
        return self.table[name]

    def usual_column(self, keys: Sequence[str]) -> str:
        """The column that holds the labels, by its name or as the only one left."""
        others = [name for name in self.table.column_names if name not in ("node", "side", *keys)]
        known = [name for usual in LABEL_COLUMNS for name in others if name.lower() == usual]
        if not known and len(others) != 1:
            raise InputError(
                f"{self.name} has no column called cluster, among "
                f"{', '.join(self.table.column_names)}. Name the labels with --column."
            )
        return (known or others)[0]

    def labels(self, column: str) -> np.ndarray:
        """The labels as numbers from 0, and -1 where the file has -1 or nothing."""
        cells = self.column(column, "Name the labels with --column.").cast(pa.string())
        coded = cells.combine_chunks().dictionary_encode()
        missing = pc.is_in(coded.dictionary, pa.array(["-1", "-1.0", "", "nan"]))
        numbers = np.where(missing.to_numpy(zero_copy_only=False), -1, np.arange(len(missing)))
        return np.append(numbers, -1)[coded.indices.fill_null(-1).to_numpy()]


def _with_id_column(table: pa.Table) -> pa.Table:
    """Give back its own name to the column that was taken for ids: x, if a file has none."""
    if not (name := id_column_name(table)) or name in table.column_names:
        return table
    cells = table["node"]
    if not pa.types.is_integer(cells.type):
        with suppress(pa.ArrowInvalid):
            cells = cells.cast(pa.float64())
    return table.append_column(name, cells)


def _unguarded(ids: pa.ChunkedArray) -> pa.ChunkedArray:
    """Take off the apostrophe that `write_table` puts before an id that looks like a formula."""
    if pa.types.is_integer(ids.type):
        return ids
    formulas = pc.match_substring_regex(ids, FORMULA)
    # A formula with no apostrophe shows that the file was written with its ids as they are.
    if pc.any(pc.and_not(formulas, pc.starts_with(ids, "'"))).as_py():
        return ids
    return pc.if_else(formulas, pc.utf8_slice_codeunits(ids, 1), ids)
