"""Labels in any of their forms, as cluster numbers in the order of some nodes, and as an image."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.cohort import Cohort
from dblock.graph.columns import beside
from dblock.graph.graph import Graph
from dblock.readers import align_node_table
from dblock.readers.brain.images import Image
from dblock.readers.nodes.tables import sides_of
from dblock.results.labelings import Labeling
from dblock.results.levels import levels_among
from dblock.runtime.job import note
from dblock.storage.files import Location, redact

REGION = "atlas_region"
MOST_CLUSTERS = np.iinfo(np.int32).max


def placed_nodes(source: Any) -> Labeling:
    """The ids and node columns of a graph, a result or a table, and any places that it knows."""
    if isinstance(source, Graph | Cohort):
        return Labeling.of_graph(source, "The graph")
    labeling = Labeling.read(source, "The nodes")
    if labeling.places is None:
        return labeling
    return replace(labeling, table=beside(labeling.table.select(["node"]), labeling.places))


def label_columns(labels: Any, ids: pa.ChunkedArray, side: slice | None) -> dict[str, np.ndarray]:
    """A column for each kind of cluster and each level of a tree, with -1 for a node that has none.

    The ``ids`` may be one ``side`` of a bipartite graph, whose other side is then left out.
    """
    if isinstance(labels, np.ndarray | list | tuple):
        if np.shape(labels) != (len(ids),):
            raise InputError(
                f"The labels have the shape {np.shape(labels)} and no ids, and there are "
                f"{len(ids):,} nodes. Give the fitted model, whose labels are joined by id."
            )
        labels = pa.table({"node": ids, "cluster": np.asarray(labels)})
    labeling = Labeling.read(labels, "The labels table")
    table = labeling.table
    if side and (is_column := sides_of(table)) is not None:
        table = table.filter(is_column == bool(side.start))
    names = [name for name in table.column_names if name.endswith("cluster")]
    names = names or [labeling.usual_column(())]
    names += [name for name in levels_among(table.column_names) if name not in names]
    if not table["node"].equals(ids):
        aligned = align_node_table(table, ids)
        placed = np.any([_clusters(aligned.unknown[name]) >= 0 for name in names], axis=0)
        if placed.any():
            raise InputError(
                f"The node {aligned.unknown['node'][int(placed.argmax())]} has a cluster and no "
                "voxel. Locate the graph that was fitted, or the whole of it."
            )
        if len(aligned.absent):
            note(f"{len(aligned.absent):,} nodes have no label, and are 0 in the image.")
        table = aligned.columns
    return {name: _clusters(table[name]) for name in names}


def write_image(
    columns: dict[str, np.ndarray],
    voxels: tuple[np.ndarray, ...],
    grid: Image,
    file: Location,
    inputs: Iterable[object],
) -> None:
    """Write a volume for each column, which has a cluster for each of the ``voxels``."""
    values = np.column_stack(list(columns.values())) + 1
    kind = np.int16 if values.max() <= np.iinfo(np.int16).max else np.int32
    volumes = np.zeros((*grid.shape, len(columns)), kind, order="F")
    volumes[voxels] = values
    grid.write_alike(volumes if len(columns) > 1 else volumes[..., 0], file, inputs)
    order = f" Its volumes are {', then '.join(columns)}." if len(columns) > 1 else ""
    note(f"In {redact(file)}, cluster c is c + 1, and 0 is no cluster.{order}")


def _clusters(column: pa.ChunkedArray) -> np.ndarray:
    try:
        numbers = column.cast(pa.int64()).fill_null(-1).to_numpy()
        if ((numbers >= -1) & (numbers < MOST_CLUSTERS)).all():
            return numbers
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        pass
    raise InputError("An image holds numbers. Number the clusters from 0, with -1 for none.")
