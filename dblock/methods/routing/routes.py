"""From a graph to the clusters that explain it best."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dblock.graph.graph import Graph
from dblock.methods.routing.candidates import Candidate, Search
from dblock.methods.routing.spectrum import spectral_candidates


def choose(
    graph: Graph,
    asked: dict[str, Any],
    rng: np.random.Generator,
    flows: Callable[[Search], Iterable[Candidate]] = lambda search: (),
) -> Candidate:
    """Communities come first, then the spectrum, and then any ``flows``.

    ``asked`` holds the parameters of `AutoSpectral`.
    """
    search = Search.of(graph, asked, rng)
    if search.is_clear:
        return search.from_sweep()
    best = max(spectral_candidates(search), key=lambda candidate: candidate.merit)
    if best.has_communities:
        return best
    candidates = map(search.with_direction, [*flows(search), best])
    return max(candidates, key=lambda candidate: candidate.merit)
