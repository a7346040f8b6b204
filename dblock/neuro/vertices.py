"""A graph's nodes as the vertices of the brain's surfaces, or as parcels of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from dblock.clustering.multilevel.level import Level
from dblock.errors import InputError
from dblock.graph.grayordinates import Grayordinates
from dblock.graph.in_memory import graph_from_matrix
from dblock.neuro import surface_files
from dblock.neuro.labels import REGION, label_columns
from dblock.neuro.touching import touching_voxels
from dblock.readers.brain.surface_labels import SurfaceLabels
from dblock.runtime.job import note
from dblock.storage import kinds, outputs
from dblock.storage.files import Location


@dataclass(frozen=True, eq=False, repr=False)
class Vertices:
    """Where nodes lie on the surface, or among CIFTI's grayordinates. Get it from `locate`."""

    node_ids: pa.ChunkedArray
    _places: Grayordinates
    _inputs: list[str]
    is_atlas: bool = False
    """Whether the nodes are the regions of an atlas, which then is no covariate."""

    @classmethod
    def of_regions(cls, ids: pa.ChunkedArray, atlas: SurfaceLabels, inputs: Any) -> "Vertices":
        """Nodes that are an atlas's regions: by their names, or else by counting them in order."""
        parcels: list[Any] = atlas.names
        listed = ids.to_pylist()
        if not set(listed) <= set(parcels) or len(set(parcels)) < len(parcels):
            parcels = sorted(listed)
            if parcels not in ([n + first for n in range(len(atlas.names))] for first in (0, 1)):
                raise InputError(
                    f"The {len(atlas.names):,} regions of {atlas.name} do not match the "
                    f"{len(ids):,} nodes. Call the nodes by the regions' names, or number them in "
                    "the atlas's order. If they are vertices, give their mesh with --surface."
                )
            note(f"The nodes are taken as the regions of {atlas.name}, in the order of their keys.")
        places = replace(atlas.places, parcels=parcels, owners=atlas.regions)
        return cls(ids, places, [*inputs, *atlas.inputs], is_atlas=True)

    @cached_property
    def _nodes(self) -> np.ndarray:
        """Each grayordinate's node, or -1."""
        return self._places.rows_among(self.node_ids)

    def regions(self, atlas: Any) -> pa.Table:
        """Each node's region in an atlas, as a table for ``fit(graph, covariates=...)``."""
        if not SurfaceLabels.are_at(atlas):
            raise InputError("An atlas for a surface is a .dlabel.nii, .label.gii or .annot.")
        labels = SurfaceLabels.open(atlas).on(self._places)
        self._inputs.extend(labels.inputs)
        regions = labels.of_nodes(self._nodes, len(self.node_ids))
        note(f"The nodes lie in {len(regions.drop_null().unique()):,} regions of {labels.name}.")
        return pa.table({"node": self.node_ids, REGION: regions})

    def check_output(self, file: Location, *, is_embedding: bool = False) -> None:
        """Refuse now what could not be written after a long fit."""
        if is_embedding:
            outputs.check_file(file, kinds.SURFACE_MAPS, self._inputs)
            return
        for target in surface_files.label_files(self._places, file).values():
            outputs.check_file(target, kinds.SURFACE_LABELS, self._inputs)

    def write_labels(self, labels: Any, file: Location) -> None:
        """Write clusters as ``.dlabel.nii``, or by hemisphere as ``.label.gii`` or ``.annot``.

        ``labels`` is as for `Voxels.write_labels`. Cluster c has the key c + 1.
        """
        columns = label_columns(labels, self.node_ids, None).items()
        spread = {name: np.append(clusters, -1)[self._nodes] for name, clusters in columns}
        surface_files.write_labels(spread, self._places, file, [labels, *self._inputs])

    def write_embedding(self, embedding: Any, file: Location) -> None:
        """Write an embedding with a row a node as ``.dscalar.nii``, a map for each column."""
        values = np.asarray(embedding)[self._nodes] * (self._nodes >= 0)[:, None]
        surface_files.write_maps(values, self._places, file, self._inputs)

    def touching(self) -> Level:
        """The graph of the nodes that share an edge of the mesh, or whose voxels touch."""
        places, pairs, n = self._places, [np.empty((2, 0), int)], len(self.node_ids)
        if places.surfaces and places.triangles is None:
            raise InputError("--contiguous needs the mesh. Give it with --surface.")
        if places.triangles is not None:
            corners = places.on_mesh(self._nodes)[places.triangles]
            pairs.append(np.array([corners.ravel(), np.roll(corners, 1, axis=1).ravel()]))
        if len(voxels := np.flatnonzero(places.places[:, 1] < 0)):
            slab = touching_voxels(places.places[voxels, 2:]).graph.adjacency.slab(0, len(voxels))
            pairs.append(self._nodes[voxels][np.array([slab.rows(), slab.indices])])
        ends = np.hstack(pairs)
        ends = ends[:, (ends.min(axis=0) >= 0) & (ends[0] != ends[1])]
        links = sparse.csr_array((np.ones(ends.shape[1], np.float32), tuple(ends)), (n, n))
        return Level.of(graph_from_matrix((links + links.T) > 0))

    def __repr__(self) -> str:
        return f"<Vertices: {len(self.node_ids):,} nodes at {len(self._places):,} grayordinates>"
