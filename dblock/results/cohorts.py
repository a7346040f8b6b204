"""What the result of a cohort holds of its graphs."""

from typing import Any

import numpy as np
import pyarrow as pa

MOST_NAMED = 8


def distance_table(result: Any) -> pa.Table:
    """A square table, with the graphs' names as its header and its first column."""
    names, distances = result.details["graphs"]["graph"], np.asarray(result.details["distances"])
    return pa.Table.from_arrays([names, *distances], ["graph", *names.to_pylist()])


def cohort_facts(details: dict[str, Any]) -> dict[str, str]:
    """What a summary says of the graphs, under its headings."""
    if "distances" not in details:
        return {}
    graphs = details["graphs"]
    far = graphs["graph"].filter(graphs["stands_out"]).to_pylist()
    more = f", and {len(far) - MOST_NAMED:,} more" * (len(far) > MOST_NAMED)
    said = {"Standing out": ", ".join(far[:MOST_NAMED]) + more or "none"}
    if "differences" in details:
        pairs = details["differences"]["kind"].to_pylist().count("pair")
        said |= {name.title(): details[name] for name in ("test", "effect") if name in details}
        said["Differences"] = (
            f"{pairs:,} pairs of {'blocks' if 'blocks' in details else 'clusters'} and "
            f"{len(details['differences']) - pairs:,} nodes "
            f"differ, at a false discovery rate of {details['fdr']:g}"
        )
    return said
