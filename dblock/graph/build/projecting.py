"""Build the store of a `Projection` from the voxels that each streamline crosses."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.graph import store
from dblock.graph.build.entries import Entries, Part
from dblock.graph.build.sorting import Rules, sort_entries
from dblock.graph.csr import balanced_cuts
from dblock.graph.projection import count_entries, degrees_of
from dblock.graph.statistics import Totals, no_edges
from dblock.graph.voxel_grid import voxel_indices, z_order
from dblock.runtime.job import current_job

SAMPLED_SLABS = 8


def write_projection(
    url: str, parts: Sequence[Part], nodes: pa.Table, weights: np.ndarray, facts: dict[str, Any]
) -> None:
    """``parts`` yield (voxel, streamline), and ``weights`` has one for each streamline."""
    shape, once = (len(nodes), len(weights)), Rules(binary=True)
    by_streamline = sort_entries([partial(_transposed, part) for part in parts], shape[::-1], once)
    lengths = by_streamline.statistics.counts
    if not ((lengths > 1) & (weights > 0)).any():
        raise no_edges()
    by_streamline.write(f"{url}/streamlines")
    crossings = sort_entries(parts, shape, once).write(f"{url}/crossings")
    cuts = balanced_cuts(crossings.indptr[:])
    pairs = np.append(0, degrees_of(crossings, cuts, lengths).astype(np.int64).cumsum())
    arrays = {
        "adjacency_degrees": degrees_of(crossings, cuts, lengths, weights),
        "streamline_weights": weights.astype(np.float32),
        "pairs_before": pairs,
        "z_order": z_order(voxel_indices(nodes)),
    }
    store.save_arrays(url, arrays)
    projection = store.open_projection(url, shape, 0)
    projection = replace(projection, about_entries=_about_entries(projection, pairs))
    totals = Totals(0, 0.0, float(weights[weights > 0].min()))
    facts = facts | {"streamlines": len(weights), "about_entries": projection.n_entries}
    store.finish(url, projection, nodes, totals, facts, symmetric=True, bipartite=False)


def _about_entries(projection: Any, pairs: np.ndarray) -> int:
    """All pairs, times the share of them that are distinct in a few slabs."""
    cuts = balanced_cuts(pairs)
    sizes = np.diff(pairs[list(cuts)])
    step = -(-np.count_nonzero(sizes) // SAMPLED_SLABS)
    which, readers = np.flatnonzero(sizes)[step // 2 :: step], projection.readers(cuts)
    counts = current_job().map(_entries_read, [readers[slab] for slab in which])
    return max(int(pairs[-1]) * sum(counts) // int(sizes[which].sum()), 2)


def _entries_read(read: Any) -> int:
    return count_entries(read())


def _transposed(part: Part) -> Any:
    return map(Entries.transposed, part())
