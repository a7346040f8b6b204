"""``--mask``: the nodes of a graph of voxels become those of an image that are not 0."""

from functools import partial
from typing import Any

import numpy as np

from dblock.errors import InputError
from dblock.graph.ids import find
from dblock.graph.spool import take
from dblock.graph.subgraph import renumbered
from dblock.readers.brain.images import Image
from dblock.readers.source import Source, reserve_reading
from dblock.runtime.job import current_job, note


def with_mask(source: Source, mask: Any) -> Source:
    """Voxels outside the mask go, and those within it that have no edges are added."""
    if source.grid is None:
        raise InputError(
            "--mask applies to a tractogram, a 4-D image or their stores. Leave it out."
        )
    image, before = Image.open(mask, "mask"), source.nodes
    reserve_reading(len(voxels := np.flatnonzero(image.resampled(source.grid))))
    nodes = source.grid.nodes(voxels)
    places = find(before["node"], nodes["node"]).astype(np.int32)
    if not (kept := np.count_nonzero(places >= 0)):
        raise InputError(
            f"No voxel of the graph lies within {image.name}. Check that it is registered."
        )
    note(
        f"The mask leaves out {len(before) - kept:,} of the graph's voxels, and adds "
        f"{len(nodes) - kept:,} that have no edges."
    )
    others = take(before.drop_columns(nodes.column_names), find(nodes["node"], before["node"]))
    for name in others.column_names:
        nodes = nodes.append_column(name, others[name])
    rows = current_job().broadcast(places)
    change = partial(renumbered, rows, rows if source.streamlines is None else None)
    return source.changed(change, sides=[nodes])
