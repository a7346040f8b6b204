"""For each value of an annotation, such as a published type: the cluster that holds it."""

import numpy as np
import pyarrow as pa

from dblock.results.annotations import Tally, leaders

FOUND = 0.5  # the Jaccard index above which a cluster is the type. No other can then be.


def matches(tally: Tally) -> pa.Table:
    """A row a value, the commonest first. Only the nodes that have some value count."""
    (first, second), (most, next_most) = (array.T for array in leaders(tally.counts.T, 2))
    known, sizes = np.append(tally.known, 1)[first], tally.totals
    share, purity, jaccard = most / sizes, most / known, most / (sizes + known - most)
    rivals = np.vstack([leaders(tally.counts, 2)[0], [-1, -1]])[first]
    rival = np.where(rivals[:, 0] == np.arange(len(sizes)), rivals[:, 1], rivals[:, 0])
    outcome = np.select(
        [first < 0, jaccard > FOUND, np.maximum(share, purity) <= FOUND, share < purity],
        ["unplaced", "found", "split and merged", "split"],
        "merged",
    )
    columns = {
        "value": tally.values,
        "size": sizes,
        "outcome": outcome,
        "clusters": np.diff(tally.counts.tocsc().indptr),
        "cluster": pa.array(first, mask=first < 0),
        "share": share,
        "purity": purity,
        "jaccard": jaccard,
        "next_cluster": pa.array(second, mask=second < 0),
        "next_share": next_most / sizes,
        "merged_with": tally.named(rival),
    }
    return pa.table(columns).take(np.argsort(-sizes, kind="stable"))
