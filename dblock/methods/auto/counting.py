"""K from the graph's own spectrum, in few passes.

Signal grows exponentially with each pass, and the vectors of the noise converge slowly. A count of
the values above the noise is never too high, however rough the vectors. So these solves stop after
a set number of passes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dblock.clustering.choose_k.block_model import count_blocks
from dblock.clustering.choose_k.noise import eigen_strengths
from dblock.clustering.choose_k.rank import (
    GAP_WINDOW,
    SIGNAL,
    WIDTHS,
    Rank,
    eigen_rank,
    singular_rank,
)
from dblock.clustering.kmeans import fine_kmeans
from dblock.graph.graph import Graph
from dblock.linalg.eigen.ritz import Which
from dblock.linalg.eigen.spectra import Eigenpairs, as_start, eigenpairs
from dblock.linalg.laplacians import undirected_degrees
from dblock.linalg.stopping import Stopping
from dblock.methods.auto.communities import Communities
from dblock.methods.laplacian import Laplacian
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.tall.array import Tall, unit_rows
from dblock.tall.blocks import Blocks

# A value a tenth above the noise grows 1.5 times a pass, and so 200 times in this many.
PASSES = 13
NOISE = np.linspace(
    1, 0.97, GAP_WINDOW + 1
)  # typical strengths, for values that have not converged


@dataclass(frozen=True)
class BothEnds:
    """The Laplacian's eigenpairs of greatest magnitude, which show structure of either sign."""

    laplacian: Laplacian
    pairs: Eigenpairs
    strengths: np.ndarray
    """Signed, and falling."""
    gap: int | None
    """That of the coarse graph."""

    @classmethod
    def of(cls, laplacian: Laplacian, found: Communities, rng: np.random.Generator) -> Self:
        operator, stop, noise = laplacian.operator, laplacian.stop, laplacian.noise
        if found.gap:
            with stage("gap"):
                pairs = eigenpairs(
                    operator, found.gap, rng, stop.glance(3 * PASSES), which="magnitude"
                )
        else:  # Modularity says how wide to begin, and its faint clusters give a start.
            widths = tuple(k for k in WIDTHS if k > found.groups.max() or k == WIDTHS[-1])
            start = found.fine.start(
                found.fine.spectrum(laplacian.tau, widths[0] // 2), laplacian.tau
            )
            pairs = eigen_rank(
                operator, noise, rng, stop.glance(PASSES), "magnitude", widths, start
            )[0]
        return cls(laplacian, pairs, eigen_strengths(noise, pairs.spectrum, pairs.block), found.gap)

    def rank(self, which: Which) -> Rank:
        """What the positive strengths say of K, or all of them."""
        signed = self.strengths
        signals = np.abs(
            signed[np.abs(signed) > SIGNAL] if which == "magnitude" else signed[signed > SIGNAL]
        )
        if self.gap and which == "algebraic":
            return Rank(self.gap, len(signals), gap=True)
        noise = NOISE if len(signals) < len(signed) else ()
        return Rank.of(np.append(-np.sort(-signals), noise), cap=len(signed))

    def solved(self, k: int, which: Which, rng: np.random.Generator) -> Eigenpairs:
        """K converged pairs, which takes one more pass if these have converged already."""
        values, laplacian = self.pairs.spectrum, self.laplacian
        order = np.argsort(-values, kind="stable") if which == "algebraic" else slice(None)
        start = as_start(self.pairs.block.columns(order))
        return eigenpairs(laplacian.operator, k, rng, laplacian.stop, which=which, start=start)


@stage("layers")
def count_layers(graph: Graph, stop: Stopping, rng: np.random.Generator) -> int:
    """K for a flow. Its last layer sends nothing, so there can be more than its rank."""
    found, rank = singular_rank(graph, None, rng, stop.glance(2 * PASSES))
    points, count = unit_rows(found.left.beside(found.right)), min(2 * rank.k + 2, graph.n_nodes)
    k = count_blocks(graph, fine_kmeans(points, count, rng, undirected_degrees(graph) > 0), 2)
    note(f"Chose K={k}: so many groups differ in where their edges come from and go to.")
    return k


@stage("co-clusters")
def count_co_clusters(
    graph: Graph, tau: float | None, stop: Stopping, rng: np.random.Generator
) -> tuple[int, Tall]:
    """K for a bipartite graph, and a start for its right singular vectors."""
    laplacian = Laplacian.of(graph, float(graph.in_degrees.mean()) if tau is None else tau, stop)
    found = Communities.of(laplacian, 0, rng)
    k = min(found.gap or int(found.groups.max()) + 1, *graph.shape)
    both = found.fine.start(found.fine.spectrum(laplacian.tau, k), laplacian.tau)
    columns = Blocks(both.blocks[len(graph.row_cuts) - 1 :], both.lineage)
    start = Tall.of_blocks(columns, graph.column_cuts, (both.width,), both.dtype)
    if found.gap:
        note(str(Rank(k, k, gap=True)))
        return k, start
    triplets, rank = singular_rank(graph, tau, rng, stop.glance(2 * PASSES), WIDTHS[1:2])
    if rank.gap or rank.signals <= GAP_WINDOW:
        note(str(rank))
        return rank.k, as_start(triplets.block)
    note(f"Chose K={k} by modularity, since the spectrum has no clear gap.")
    return k, start
