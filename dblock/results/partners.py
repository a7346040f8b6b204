"""The clusters that each cluster sends most to, and receives most from."""

from typing import Any

import numpy as np
import pyarrow as pa

from dblock.graph.cohort import Stack
from dblock.graph.csr import Slab
from dblock.graph.graph import Graph
from dblock.linalg.product.slabs import slabs
from dblock.results.annotations import leaders
from dblock.runtime.broadcast import Vector
from dblock.runtime.job import current_job
from dblock.tall.array import Tall

PARTNERS = 3
RANKS = "", "_2", "_3"  # what follows a column's name, for the first partner and the next


def partner_tables(weights: Any, *, one_sided: bool, directed: bool) -> dict[str, pa.Table]:
    """From the weights between clusters, a table for each side with a row a cluster."""
    from scipy import sparse

    weights = abs(sparse.csr_array(weights))
    if not one_sided:
        sides = ("row", "sends_to", weights), ("column", "receives_from", weights.T)
        return {side: pa.table(_ranked(name, own, own.sum(axis=1))) for side, name, own in sides}
    inside, sent, received = weights.diagonal(), weights.sum(axis=1), weights.sum(axis=0)
    others = weights - sparse.diags_array(inside)
    columns = {"within": 2 * inside / np.where(sent + received > 0, sent + received, np.nan)}
    columns |= _ranked("sends_to" if directed else "linked_to", others, sent)
    if directed:
        columns |= _ranked("receives_from", others.T, received)
    return {"row": pa.table(columns)}


def sparse_block_sums(graph: Graph | Stack, rows: np.ndarray, columns: np.ndarray) -> Any:
    """The weights between clusters that are too many for a dense matrix, in one pass."""
    current_job().progress.count_pass()
    edges, shape = slabs(graph.adjacency, graph.row_cuts), (rows.max() + 2, columns.max() + 2)
    labels = Tall.of(rows, graph.row_cuts), current_job().broadcast(columns)
    return edges.sum(_sum_slab, *labels, shape)[1:, 1:]


def _sum_slab(slab: Slab, rows: np.ndarray, columns: Vector, shape: tuple[int, int]) -> Any:
    """The first row and column are those of the unplaced nodes."""
    from scipy.sparse import csc_array, csr_array

    n, weights = slab.n_rows, slab.to_scipy().data
    by_column = csr_array((weights, columns[slab.indices] + 1, slab.indptr), (n, shape[1]))
    return csc_array((np.ones(n), rows + 1, np.arange(n + 1)), (shape[0], n)).tocsr() @ by_column


def _ranked(name: str, weights: Any, totals: np.ndarray) -> dict[str, pa.Array]:
    partners, amounts = leaders(weights, PARTNERS)
    shares, columns = amounts / np.maximum(totals, 1e-300)[:, None], {}
    for rank, partner, share in zip(RANKS, partners.T, shares.T, strict=True):
        columns[f"{name}{rank}"] = pa.array(partner, mask=partner < 0)
        columns[f"{name}{rank}_share"] = pa.array(share, mask=partner < 0)
    return columns
