"""A file of labels, read as a key and a label for each node."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from warnings import warn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import DblockWarning, InputError
from dblock.graph.arrow import arrow_column, text_array, to_numpy
from dblock.graph.cohort import Cohort
from dblock.graph.graph import Graph, open_graph
from dblock.graph.grayordinates import Grayordinates
from dblock.graph.id_codes import codes_of
from dblock.graph.ids import TEXT, as_id_column, find
from dblock.graph.spool import Spool, converted, pieces
from dblock.graph.voxel_grid import AXES, VoxelGrid, voxel_indices
from dblock.readers import align_node_table, read_node_table
from dblock.readers.brain.images import Image
from dblock.readers.brain.surface_labels import SurfaceLabels
from dblock.readers.nodes.tables import id_column_name, sides_of
from dblock.readers.text.numbers import MISSING
from dblock.results.result import Result, open_result
from dblock.results.tables import FORMULA
from dblock.storage import files, manifest

UNPLACED, UNANNOTATED = -1, -2
_IMAGE = re.compile(r"(?i)\.(nii(\.gz)?|mg[hz])$")
LABEL_COLUMNS = ("cluster", "send_cluster", "label", "community")


@dataclass(frozen=True)
class Labeling:
    name: str
    table: pa.Table
    is_fitted: bool = False
    """Whether its rows are in the order of a graph's nodes, as those of a result are."""
    grid: VoxelGrid | None = None
    """The grid of which its ids are the voxels."""
    image: Image | None = None
    """The image that the labels were read from."""
    places: pa.Table | None = None
    """Node columns that are not in the table, among which may be x, y and z."""
    grayordinates: Grayordinates | None = None
    surface: SurfaceLabels | None = None
    """The files on a surface that the labels were read from."""

    @classmethod
    def read(cls, source: Any, name: str, keys: Sequence[str] = ()) -> "Labeling":
        """From a table or its file, a result or its store, a fitted model, or a graph's store."""
        source = getattr(source, "result_", source)
        if isinstance(source, Result):
            grid = VoxelGrid.of_facts(source.details.get("grid"))
            on_surface = Grayordinates.of_details(source.details)
            return cls(name, source.table, True, grid, None, source.node_columns, on_surface)
        if SurfaceLabels.are_at(source):
            return cls.of_surface(labels := SurfaceLabels.open(source), labels.places.nodes()[0])
        if hasattr(source, "dataobj") or _IMAGE.search(
            files.redact(source) if _is_path(source) else ""
        ):
            return cls.of_image(Image.open(source, "image of labels"))
        if not isinstance(source, str | os.PathLike):
            return cls(name, read_node_table(source))
        name = files.redact(source)
        kind = (manifest.attributes(files.absolute(source)) or {}).get("format", "")
        if kind == "dblock-result":
            return cls.read(open_result(source), name)
        if kind.startswith("dblock"):
            return cls.of_graph(open_graph(source), name)
        table = read_node_table(source)
        if set(keys) - set(table.column_names):
            table = _with_id_column(table)
        if str(source).lower().endswith((".parquet", ".pq")):
            return cls(name, table)
        return cls(name, table.set_column(0, "node", _unguarded(table["node"])))

    @classmethod
    def of_graph(cls, graph: Graph | Cohort, name: str) -> "Labeling":
        return cls(name, graph.nodes, True, graph.grid, grayordinates=graph.grayordinates)

    @classmethod
    def of_surface(cls, labels: SurfaceLabels, ids: pa.ChunkedArray) -> "Labeling":
        names = labels.of_nodes(labels.places.rows_among(ids), len(ids))
        table = pa.table({"node": ids, "cluster": names})
        return cls(labels.name, table, grayordinates=labels.places, surface=labels)

    @classmethod
    def of_image(cls, image: Image, grid: VoxelGrid | None = None) -> "Labeling":
        """The voxels that are not 0, on the image's own grid or on another."""
        grid = grid or image.grid
        volume = image.first_volume().resampled(grid)
        labels = volume.ravel()[voxels := np.flatnonzero(volume)]
        if not len(labels) or (np.abs(labels - labels.round()) > 0.01).any():
            raise InputError(
                f"An image of labels holds whole numbers, with 0 for none, and {image.name} has "
                f"{'fractions' if len(labels) else 'only 0 where the nodes are'}. Check the file."
            )
        table = grid.nodes(voxels).append_column("cluster", pa.array(labels.round().astype(int)))
        return cls(image.name, table, grid=grid, image=image)

    def beside(self, other: "Labeling") -> "Labeling":
        """An image's labels under the ids that other nodes have for the same places."""
        if self.surface and other.grayordinates:
            return self.of_surface(self.surface.on(other.grayordinates), other.table["node"])
        if self.surface and len(other.table) != len(self.table):
            raise InputError(
                f"{self.name} has {len(self.table):,} vertices, and {other.name} has "
                f"{len(other.table):,} nodes and does not say where they lie. Give both "
                "hemispheres, or in its place a saved result or labels on a surface."
            )
        if self.image is None or self.grid is None:
            return self
        if other.grid:
            return self if other.grid.is_like(self.grid) else self.of_image(self.image, other.grid)
        nodes = other.table if other.places is None else other.places
        if not set(AXES) <= set(nodes.column_names):
            return self
        indices = voxel_indices(nodes)
        is_whole = all(pa.types.is_integer(nodes[axis].type) for axis in AXES)
        if not (is_whole and ((indices >= 0) & (indices < self.grid.shape)).all()):
            raise InputError(
                f"The x, y and z of {other.name} are not indices of the voxels of {self.name}. "
                "Write its labels as an image first, with --reference and --units."
            )
        rows = find(pa.array(np.ravel_multi_index(indices.T, self.grid.shape)), self.table["node"])
        table = self.table.take(rows[rows >= 0])
        return Labeling(
            self.name, table.set_column(0, "node", other.table["node"].filter(rows >= 0))
        )

    @classmethod
    def of_array(cls, labels: Any, name: str, others: Sequence["Labeling"]) -> "Labeling":
        """Labels without ids, in the order of a result among the ``others``, or else of a table."""
        import pandas as pd

        if np.ndim(labels) != 1:
            raise InputError(f"{name} has the shape {np.shape(labels)}. Give one label a node.")
        table = pa.table(
            {"node": np.arange(len(labels)), "cluster": arrow_column(pd.Series(labels))}
        )
        if not others:
            return cls(name, table, True)
        guide = next((other for other in others if other.is_fitted), others[0])
        if len(guide.table) != len(table):
            raise InputError(
                f"{name} has {len(table):,} labels and no ids, and {guide.name} has "
                f"{len(guide.table):,} nodes. Give a pandas Series whose index holds the ids."
            )
        if not guide.is_fitted:
            if (find(table["node"], guide.table["node"]) >= 0).all():
                return cls(name, table)  # A matrix's nodes count from 0, however they are listed.
            warn(
                f"{name} has no ids, so it is taken in the order of the rows of {guide.name}. To "
                "join by id, give a pandas Series whose index holds the ids.",
                DblockWarning,
                stacklevel=2,
            )
        keys = guide.table.select(["node", "side"][: 1 + (sides_of(guide.table) is not None)])
        return cls(name, keys.append_column("cluster", table["cluster"]))

    def with_ids(self, column: str | None) -> "Labeling":
        """With the ids from another column, if the table has it."""
        if column is None or column not in self.table.column_names[1:]:
            return self
        table = self.table.set_column(0, "node", as_id_column(self.key(column)))
        return replace(self, table=table.drop_columns(column))

    def key(self, name: str) -> pa.ChunkedArray:
        """A column that says which node a row is about."""
        cells = self.column(name, "Give a table that has it with --nodes.")
        if cells.null_count:
            raise InputError(
                f"{self.name} has no {name} in {cells.null_count:,} rows. Fill them in."
            )
        return cells

    def with_columns(self, nodes: "Labeling") -> "Labeling":
        """Take on the columns of a node table, joined by id."""
        table, columns = self.table, align_node_table(nodes.table, self.table["node"]).columns
        for name in columns.column_names:
            if name not in table.column_names:
                table = table.append_column(name, columns[name])
        return replace(self, table=table)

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
        """The labels as numbers from 0, `UNPLACED` for -1, and `UNANNOTATED` for none."""
        cells, empty = self.column(column, "Name the labels with --column."), text_array([b""])[0]
        text = Spool().column((piece.cast(TEXT).fill_null(empty) for piece in pieces(cells)), TEXT)
        labels = codes_of(text)[1]
        for code, spellings in (UNPLACED, ["-1", "-1.0"]), (UNANNOTATED, MISSING):
            spelled = text_array([spelling.encode() for spelling in spellings])
            matches = [to_numpy(pc.is_in(piece, spelled)) for piece in pieces(text)]
            labels[np.concatenate(matches)] = code
        return labels


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _with_id_column(table: pa.Table) -> pa.Table:
    """Give back its own name to the column that was taken for ids: x, if a file has none."""
    if not (name := id_column_name(table)) or name in table.column_names:
        return table
    cells = table["node"]
    if not pa.types.is_integer(cells.type):
        with suppress(pa.ArrowInvalid):
            cells = converted(cells, pa.float64())
    return table.append_column(name, cells)


def _unguarded(ids: pa.ChunkedArray) -> pa.ChunkedArray:
    """Take off the apostrophe that `write_table` puts before an id that looks like a formula."""
    if pa.types.is_integer(ids.type):
        return ids
    guarded = False
    for piece in pieces(ids):
        formulas = piece.filter(pc.match_substring_regex(piece, FORMULA))
        # A formula with no apostrophe shows that the file was written with its ids as they are.
        if pc.starts_with(formulas, "'").false_count:
            return ids
        guarded |= len(formulas) > 0
    return Spool().column(map(_without_guards, pieces(ids)), ids.type) if guarded else ids


def _without_guards(ids: pa.Array) -> pa.Array:
    return pc.if_else(pc.match_substring_regex(ids, FORMULA), pc.utf8_slice_codeunits(ids, 1), ids)
