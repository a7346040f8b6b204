"""A result in a few lines, for a terminal or a notebook."""

import numpy as np

from dblock.graph.arrow import to_numpy
from dblock.results.result import Result
from dblock.runtime import cards

SIZES_SHOWN = 10
ROWS_SHOWN = 5


def facts(result: Result) -> dict[str, str]:
    """What a summary says, under its headings."""
    state = "converged" if result.converged else "NOT converged"
    said = {
        "Graph": result.graph,
        "Method": f"{result.method}, K={result.n_clusters}; {state} in {result.n_passes} passes "
        f"(residual {result.residual:.1g})",
    }
    said |= {f"{name} sizes": _sizes(labels) for name, labels in partitions(result).items()}
    if "modularity" in result.details:
        modularity, conductance = result.details["modularity"], result.details["conductance"]
        said["Modularity"] = f"{modularity:.3f}, mean conductance {conductance:.3f}"
    if unplaced := result.n_unplaced:
        said["Unplaced"] = (
            f"{unplaced:,} of {len(result.table):,} nodes have -1: they have no edges on that "
            "side, or lie in a fragment that was left out or that the vectors do not touch"
        )
    return said


def summary(result: Result) -> list[str]:
    return [
        f"{name}{'' if name == 'Modularity' else ':'} {fact}."
        for name, fact in facts(result).items()
    ]


def result_card(result: Result, title: str, *parts: str) -> str:
    first = cards.table("The first labels", result.table.slice(0, ROWS_SHOWN).to_pylist())
    return cards.card(title, facts(result), cards.lines(result.notes), first, *parts)


def partitions(result: Result) -> dict[str, np.ndarray]:
    """The labels of each partition that a result holds, under its name."""
    if "side" in result.table.column_names:
        rows = np.asarray(result.table["side"].cast("string").to_numpy() == "row")
        return {"Row cluster": result.labels[rows], "Column cluster": result.labels[~rows]}
    return {
        name.replace("_", " ").capitalize(): to_numpy(result.table[name])
        for name in result.label_columns
    }


def _sizes(labels: np.ndarray) -> str:
    sizes = [f"{size:,}" for size in np.bincount(labels[labels >= 0])]
    if len(sizes) > SIZES_SHOWN:
        sizes[SIZES_SHOWN - 2 : -1] = ["..."]
    return "; ".join(sizes) or "none"
