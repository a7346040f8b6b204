"""From a graph to the method that suits it."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from dblock.clustering.choose_k.rank import GAP_WINDOW
from dblock.graph.graph import Graph
from dblock.linalg.eigen.ritz import Which
from dblock.linalg.eigen.spectra import Eigenpairs
from dblock.linalg.stopping import Stopping
from dblock.methods.disim import DiSim
from dblock.methods.hierarchical.estimator import MOST_SOLVED, Begun, HierarchicalSpectral
from dblock.methods.laplacian import Laplacian
from dblock.methods.regularized import RegularizedSpectral
from dblock.methods.routing.choice import Choice
from dblock.methods.routing.communities import Communities
from dblock.methods.routing.counting import BothEnds, count_co_clusters, count_layers
from dblock.methods.routing.structure import Structure, are_faint, clusters_flow, structure_at_k
from dblock.results.levels import level_numbers
from dblock.runtime.job import note


def choose(graph: Graph, asked: dict[str, Any], rng: np.random.Generator) -> Choice:
    """``asked`` holds the parameters of `AutoSpectral`."""
    graph.require_nonnegative()
    k, stop = asked["n_clusters"], Stopping(asked["tol"], asked["max_passes"])
    if graph.bipartite:
        k, start = (k, None) if k else count_co_clusters(graph, asked["tau"], stop, rng)
        return Choice(DiSim, "the graph is bipartite", rng, {"n_clusters": k}, {"start": start})

    laplacian = Laplacian.for_real_graphs(graph, asked["tau"], asked["tame"], stop)
    finest = max(level_numbers(asked["levels"]), default=0)
    choice = _with_k(laplacian, k, rng) if k else _without_k(laplacian, finest, rng)
    if choice.kind not in (RegularizedSpectral, HierarchicalSpectral):
        return choice
    tail = ", and the weights are heavy-tailed" if laplacian.tamed and not asked["tame"] else ""
    settings = {"tau": laplacian.tau, "tame": laplacian.tamed} | choice.settings
    return replace(choice, reason=choice.reason + tail, settings=settings)


def _with_k(laplacian: Laplacian, k: int, rng: np.random.Generator) -> Choice:
    if k > MOST_SOLVED:
        return _hierarchical("K is large", Begun(laplacian), rng)
    unused = deepcopy(rng)
    leading = laplacian.leading(k, "algebraic", rng)
    structure = structure_at_k(laplacian, leading, deepcopy(unused))
    if structure is Structure.FLOW:
        return _flow(unused, n_clusters=k)
    if structure is Structure.DISASSORTATIVE:
        return _disassortative(k, None, unused)
    if leading.gap or k == 1:
        return _regularized(leading.pairs, rng)
    return _hierarchical("the spectrum has no clear gap at K", Begun(laplacian, leading.pairs), rng)


def _without_k(laplacian: Laplacian, finest: int, rng: np.random.Generator) -> Choice:
    """The multilevel engine looks first. The solver follows at a gap, or if that found little."""
    unused, found = deepcopy(rng), Communities.of(laplacian, finest, rng)
    begun = Begun(laplacian, None, found.fine, found.groups)
    gapless = _hierarchical("the spectrum has no clear gap", begun, deepcopy(rng))
    if found.significant and not found.gap:
        return gapless

    ends = BothEnds.of(laplacian, found, rng)
    rank = ends.rank("algebraic")
    if rank.signals >= GAP_WINDOW and not rank.gap:
        return gapless
    structure = ends.structure(rng)
    if structure is not Structure.FLOW:
        mixed = structure is Structure.DISASSORTATIVE
        which: Which = "magnitude" if mixed else "algebraic"
        pairs = ends.solved((rank := ends.rank(which)).k, which, rng)
        doubtful = mixed or are_faint(pairs, ends.strengths)
        if not (doubtful and clusters_flow(laplacian.graph, pairs, rng)):
            note(str(rank))
            return (
                _disassortative(rank.k, pairs, rng) if mixed else _regularized(pairs, rng, rank.gap)
            )
        del pairs
    del ends
    k = count_layers(laplacian.graph, laplacian.stop, rng)
    # Those layers were told apart by direction, so the other starts have nothing to add.
    return _flow(unused, n_clusters=k, start="net-flow" if k > 2 else None)


def _hierarchical(reason: str, begun: Begun, rng: np.random.Generator) -> Choice:
    return Choice(HierarchicalSpectral, reason, rng, {}, {"begun": begun})


def _regularized(pairs: Eigenpairs, rng: np.random.Generator, gap: bool = True) -> Choice:
    k = len(pairs.values)
    reason = "the spectrum has a clear gap at K" if gap else "K values stand above the noise"
    reason = "there is one cluster" if k == 1 else reason
    return Choice(RegularizedSpectral, reason, rng, {"n_clusters": k}, {"found": pairs})


def _disassortative(k: int, pairs: Eigenpairs | None, rng: np.random.Generator) -> Choice:
    settings = {"n_clusters": k, "disassortative": True}
    return Choice(
        RegularizedSpectral, "the structure is disassortative", rng, settings, {"found": pairs}
    )


def _flow(rng: np.random.Generator, **settings: Any) -> Choice:
    from dblock.methods.hermitian import HermitianMLE

    return Choice(HermitianMLE, "the structure lies in the edges' direction", rng, settings)
