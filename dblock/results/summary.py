"""A result in a few lines."""

import numpy as np

from dblock.results.result import Result

SIZES_SHOWN = 10


def summary(result: Result) -> list[str]:
    state = "converged" if result.converged else "NOT converged"
    lines = [
        f"Graph: {result.graph}.",
        f"Method: {result.method}, K={result.n_clusters}; {state} in {result.n_passes} passes "
        f"(residual {result.residual:.1g}).",
    ]
    lines += [f"{name} sizes: {_sizes(labels)}." for name, labels in partitions(result).items()]
    if "modularity" in result.details:
        modularity, conductance = result.details["modularity"], result.details["conductance"]
        lines.append(f"Modularity {modularity:.3f}, mean conductance {conductance:.3f}.")
    if unplaced := result.n_unplaced:
        lines.append(
            f"Unplaced: {unplaced:,} of {len(result.table):,} nodes have -1: they have no edges on "
            "that side, or lie in a fragment that was left out or that the vectors do not touch."
        )
    return lines


def partitions(result: Result) -> dict[str, np.ndarray]:
    """The labels of each partition that a result holds, under its name."""
    if "side" in result.table.column_names:
        rows = np.asarray(result.table["side"].cast("string").to_numpy() == "row")
        return {"Row cluster": result.labels[rows], "Column cluster": result.labels[~rows]}
    return {
        name.replace("_", " ").capitalize(): result.table[name].to_numpy()
        for name in result.label_columns
    }


def _sizes(labels: np.ndarray) -> str:
    sizes = [f"{size:,}" for size in np.bincount(labels[labels >= 0])]
    if len(sizes) > SIZES_SHOWN:
        sizes[SIZES_SHOWN - 2 : -1] = ["..."]
    return "; ".join(sizes) or "none"
