"""The user's labels, as numbers in the order of a graph's nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import InputError
from dblock.graph.arrow import whole
from dblock.graph.graph import Graph
from dblock.graph.ids import find
from dblock.readers import align_node_table
from dblock.results.labelings import Labeling
from dblock.runtime.job import note


@dataclass(frozen=True)
class Known:
    codes: np.ndarray
    """For each node, the place of its label among the names, or -1."""
    names: pa.Array

    @classmethod
    def read(cls, source: Any, graph: Graph, column: str | None, then: Graph | None = None) -> Self:
        """The labels of the graph's nodes, followed by those under the ids of another."""
        labeling = Labeling.read(_as_table(source, column), "The table of known labels")
        labeling = labeling.beside(Labeling.of_graph(graph, "the graph"))
        column = column or labeling.usual_column(())
        labeling.column(column, "Name the labels with --column (column=).")
        wanted = [name for name in ("node", "side") if name in labeling.table.column_names]
        table = labeling.table.select(list(dict.fromkeys([*wanted, column])))
        aligned = align_node_table(
            table, graph.node_ids, graph.shape[0] if graph.bipartite else None
        )
        labels, unknown = whole(aligned.columns[column]), aligned.unknown
        if then is not None:
            rows = find(then.node_ids, table["node"])
            labels = pa.concat_arrays(
                [labels, whole(table[column].take(pa.array(rows, mask=rows < 0)))]
            )
            unknown = (
                unknown.filter(find(unknown["node"], then.node_ids) < 0)
                if len(unknown)
                else unknown
            )
        coded = _without_missing(labels).dictionary_encode()
        if not len(coded.dictionary):
            raise InputError(
                f"No node of the graph has a label in the column {column}. Give some, or name "
                "another column with --column (column=)."
            )
        if len(unknown):
            note(
                f"Left out {len(unknown):,} rows of the known labels whose ids the graph "
                f"lacks, such as {unknown['node'][0]}."
            )
        return cls(coded.indices.fill_null(-1).to_numpy().astype(np.int32), coded.dictionary)

    def named(self, codes: np.ndarray) -> pa.Array:
        return self.names.take(pa.array(codes, mask=codes < 0))


def _as_table(source: Any, column: str | None) -> Any:
    import pandas as pd

    if isinstance(source, Mapping):
        source = pd.Series(list(source.values()), list(source), object).infer_objects()
    if isinstance(source, pd.Series):
        return source.rename(column or "label").rename_axis("node").reset_index()
    if isinstance(source, np.ndarray | list | tuple):
        raise InputError(
            "The known labels need their nodes' ids. Give a dict, or pandas.Series(labels, ids)."
        )
    return source


def _without_missing(labels: pa.Array) -> pa.Array:
    """Empty text and NaN are no labels. Nor is -1, as in a result, unless the only other is 1."""
    if pa.types.is_dictionary(labels.type):
        labels = labels.dictionary_decode()
    if pa.types.is_nested(labels.type):
        raise InputError(
            "A known label is a word or a number, and these are lists. Give one a node."
        )
    text = labels.cast(pa.string())
    no_label = ["", "nan"] + ["-1"] * (
        set(text.unique().drop_null().to_pylist()) - {"", "nan"} != {"-1", "1"}
    )
    return pc.if_else(pc.is_in(text, pa.array(no_label)), None, labels)
