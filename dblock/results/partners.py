"""The clusters that each cluster sends most to, and receives most from."""

from typing import Any

import numpy as np
import pyarrow as pa

from dblock.results.annotations import leaders

PARTNERS = 3
RANKS = "", "_2", "_3"  # what follows a column's name, for the first partner and the next


def partner_tables(weights: Any, *, one_sided: bool, directed: bool) -> dict[str, pa.Table]:
    """From the weights between clusters, a table for each side with a row a cluster."""
    from scipy import sparse

    weights = abs(sparse.csr_array(weights))
    if not one_sided:
        sides = ("row", "sends_to", weights), ("column", "receives_from", weights.T)
        return {
            side: pa.table(_ranked(name, links, links.sum(axis=1))) for side, name, links in sides
        }
    inside, sent, received = weights.diagonal(), weights.sum(axis=1), weights.sum(axis=0)
    others = weights - sparse.diags_array(inside)
    columns = {"within": 2 * inside / np.where(sent + received > 0, sent + received, np.nan)}
    columns |= _ranked("sends_to" if directed else "linked_to", others, sent)
    if directed:
        columns |= _ranked("receives_from", others.T, received)
    return {"row": pa.table(columns)}


def _ranked(name: str, weights: Any, totals: np.ndarray) -> dict[str, pa.Array]:
    partners, amounts = leaders(weights, PARTNERS)
    shares, columns = amounts / np.maximum(totals, 1e-300)[:, None], {}
    for rank, partner, share in zip(RANKS, partners.T, shares.T, strict=True):
        columns[f"{name}{rank}"] = pa.array(partner, mask=partner < 0)
        columns[f"{name}{rank}_share"] = pa.array(share, mask=partner < 0)
    return columns
