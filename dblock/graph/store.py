"""The format of a graph on disk. docs/store.md describes it."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.graph.csr import Csr, balanced_cuts
from dblock.graph.matrices import Matrices
from dblock.graph.nodes import write_table
from dblock.graph.projection import Projection
from dblock.graph.statistics import Totals
from dblock.storage import manifest
from dblock.storage.arrays import ZarrArray, write_group
from dblock.storage.identity import Identity

FORMAT_VERSION = 2  # Only a projection needs it, and any other graph is written as version 1.

# Slabs are read ranges that ignore chunks, so each decodes about one chunk in vain.
CHUNK_ENTRIES = 2**18


def open_matrices(url: str, store: Identity | None = None) -> Matrices:
    """The edges of a whole store. Only the degrees are read now."""
    facts = manifest.read(url, "graph", FORMAT_VERSION)
    (rows, columns), weighted = facts["shape"], facts["weighted"]
    adjacency = transpose = (
        open_projection(url, (rows, facts["streamlines"]), facts["about_entries"], store)
        if "streamlines" in facts
        else open_csr(f"{url}/adjacency", (rows, columns), weighted, store)
    )
    out_degrees = in_degrees = ZarrArray.open(f"{url}/adjacency_degrees")[:]
    if not facts["symmetric"]:
        transpose = open_csr(f"{url}/transpose", (columns, rows), weighted, store)
        in_degrees = ZarrArray.open(f"{url}/transpose_degrees")[:]
    totals = Totals(**facts["totals"])
    return Matrices(adjacency, transpose, facts["bipartite"], out_degrees, in_degrees, totals)


def open_projection(
    url: str, shape: tuple[int, int], about_entries: int, store: Identity | None = None
) -> Projection:
    """``shape`` is the numbers of voxels and of streamlines."""
    crossings = open_csr(f"{url}/crossings", shape, False, store)
    streamlines = open_csr(f"{url}/streamlines", (shape[1], shape[0]), False, store)
    return Projection(
        (shape[0], shape[0]),
        ZarrArray.open(f"{url}/pairs_before", store),
        crossings.indices,
        ZarrArray.open(f"{url}/streamline_weights", store),
        crossings=crossings,
        streamlines=streamlines,
        streamline_cuts=balanced_cuts(streamlines.indptr[:]),
        z_order=ZarrArray.open(f"{url}/z_order", store),
        about_entries=about_entries,
    )


def save_arrays(url: str, arrays: dict[str, np.ndarray]) -> None:
    for name, values in arrays.items():
        ZarrArray.save(f"{url}/{name}", values, CHUNK_ENTRIES)


def open_csr(
    url: str, shape: tuple[int, int], weighted: bool, store: Identity | None = None
) -> Csr:
    indptr, indices = (ZarrArray.open(f"{url}/{name}", store) for name in ("indptr", "indices"))
    return Csr(shape, indptr, indices, ZarrArray.open(f"{url}/data", store) if weighted else None)


def create_csr(
    url: str, shape: tuple[int, int], counts: np.ndarray, degrees: np.ndarray, weighted: bool
) -> tuple[ZarrArray, ZarrArray]:
    """Write all of a matrix but its entries, and return the empty ``indices`` and ``data``.

    The encoding is anndata's. The fill values cannot be data, so that no reader takes a lost
    chunk for edges; but an unweighted graph writes no ``data``, and reads as all ones.
    """
    indptr = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    entries = int(indptr[-1])
    index = np.int32 if entries < 2**31 else np.int64  # SciPy wants one signed type for both
    encoding = {
        "encoding-type": "csr_matrix",
        "encoding-version": "0.1.0",
        "shape": list(map(int, shape)),
    }
    write_group(url, encoding)
    ZarrArray.save(f"{url}/indptr", indptr.astype(index), CHUNK_ENTRIES, fill_value=-1)
    ZarrArray.save(f"{url}_degrees", degrees, CHUNK_ENTRIES, fill_value=np.nan)
    create = partial(ZarrArray.create, shape=(entries,), chunk_rows=CHUNK_ENTRIES, rows_are="entry")
    return (
        create(f"{url}/indices", dtype=index, fill_value=-1),
        create(f"{url}/data", dtype=np.float32, fill_value=np.nan if weighted else 1),
    )


def finish(
    url: str,
    adjacency: Csr,
    nodes: pa.Table,
    totals: Totals,
    more: dict[str, Any],
    *,
    symmetric: bool,
    bipartite: bool,
) -> None:
    """Write the nodes, and then the format version that marks the store complete."""
    write_table(f"{url}/nodes", nodes)
    facts = {
        "shape": list(adjacency.shape),
        "symmetric": symmetric,
        "bipartite": bipartite,
        "weighted": adjacency.weights is not None,
        "totals": asdict(totals),
    }
    manifest.write(
        url, "graph", FORMAT_VERSION if isinstance(adjacency, Projection) else 1, facts | more
    )
