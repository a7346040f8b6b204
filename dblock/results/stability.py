"""What a result's refits say of it, in words."""

from typing import Any

import numpy as np

STABLE_NODE = 0.9
STABLE_CLUSTER = 0.75  # Hennig's (2007) bound on the mean Jaccard index of a sound cluster
SAME_CLUSTER = 0.5  # Under this Jaccard index, Hennig calls a cluster dissolved.
STABLE_LEVEL = 0.8
LEVEL_NOISE = 0.02  # A level may lie this far under the one before it, and still be a peak.


def level_stability(details: dict[str, Any]) -> dict[int, float]:
    """The mean adjusted Rand index of each number of clusters that was checked."""
    return dict(zip(*details["level_stability"].to_pydict().values(), strict=True))


def level_to_publish(details: dict[str, Any], k: int) -> int:
    """The result's own K if it is stable, or else the `finest_peak`."""
    levels = _supported_levels(details)
    return k if levels.get(k, 0) >= STABLE_LEVEL else finest_peak(levels)


def _supported_levels(details: dict[str, Any]) -> dict[int, float]:
    """If most clusters dissolve, only levels of as many as come back. ARI overlooks tiny ones."""
    levels, lasting = level_stability(details), np.greater_equal(_clusters(details), SAME_CLUSTER)
    if 2 * lasting.sum() >= len(lasting):
        return levels
    return {k: levels[k] for k in levels if k <= max(lasting.sum(), min(levels))}


def _clusters(details: dict[str, Any]) -> np.ndarray:
    """The stability of each cluster, on both sides."""
    return np.concatenate([details.get(f"{side}_stability", ()) for side in ("row", "column")])


def finest_peak(levels: dict[int, float]) -> int:
    """The finest stable level that is no less so than the one before it, or else the best.

    Just past the true K, one cluster splits at random, and the others keep the index high.
    """
    pairs = zip(levels.items(), [0, *levels.values()], strict=False)
    peaks = [
        k
        for (k, stability), coarser in pairs
        if stability >= max(STABLE_LEVEL, coarser - LEVEL_NOISE)
    ]
    return max(peaks, default=max(levels, key=levels.__getitem__))


def stability_facts(details: dict[str, Any], k: int) -> dict[str, str]:
    """What a summary says of stability, under its headings."""
    if "refits" not in details:
        return {}
    levels, refits = level_stability(details), details["refits"]
    clusters = _clusters(details)
    said = {
        "Stability": f"{levels[k]:.2f} over {refits} refit{'s' * (refits > 1)} (mean ARI); "
        f"{np.sum(clusters >= STABLE_CLUSTER):,} of {len(clusters):,} clusters have "
        f"{STABLE_CLUSTER} or more, and {details['stable_nodes']:.0%} of the placed nodes "
        f"{STABLE_NODE} or more"
    }
    return said | ({"K to publish": _advice(details, k)} if "linkage" in details else {})


def _advice(details: dict[str, Any], k: int) -> str:
    levels, best = _supported_levels(details), level_to_publish(details, k)
    cure = "" if best == k else f". --levels {best} writes it"
    if levels[best] < STABLE_LEVEL:
        return (
            f"none is safe, since no level has a stability of {STABLE_LEVEL}. The best is "
            f"K={best}, with {levels[best]:.2f}{cure}"
        )
    finest = finest_peak(levels)
    reason = f"the finest level at which stability peaks, at {STABLE_LEVEL} or more"
    if best == finest:
        return f"{best}, {reason} ({levels[best]:.2f}){cure}"
    return f"{k}, as fitted; {reason}, is K={finest} ({levels[finest]:.2f})"
