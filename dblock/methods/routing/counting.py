"""K from the graph's own spectrum, in few passes.

Signal grows exponentially with each pass, and the vectors of the noise converge slowly. A count of
the values above the noise is never too high, however rough the vectors. So these solves stop after
a set number of passes.
"""

from dataclasses import dataclass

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
from dblock.linalg.eigen.subspace import SPARE_COLUMNS
from dblock.linalg.laplacians import undirected_degrees
from dblock.linalg.stopping import Stopping
from dblock.methods.laplacian import Laplacian
from dblock.methods.routing.communities import Communities
from dblock.methods.routing.structure import DECISIVE, Structure, strongest
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.tall.array import Tall, unit_rows
from dblock.tall.blocks import Blocks

# A value a tenth above the noise grows 1.5 times a pass, and so 200 times in this many.
PASSES = 13
FIRST_BLOCK_FLOATS, MOST_BLOCK_FLOATS = 2**22, 2**26  # A large graph keeps to narrow blocks.
# Typical strengths within the noise, which stand in for values that have not converged.
NOISE = np.linspace(1, 0.97, GAP_WINDOW + 1)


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
    def of(cls, laplacian: Laplacian, found: Communities, rng: np.random.Generator) -> "BothEnds":
        operator, noise, n = laplacian.operator, laplacian.noise, len(laplacian.scale)
        first = min(found.groups.max(), FIRST_BLOCK_FLOATS // n, WIDTHS[-2])
        widths = tuple(k for k in WIDTHS if first < k <= max(MOST_BLOCK_FLOATS // n, WIDTHS[0]))

        def seen(pairs: Eigenpairs) -> "BothEnds":
            strengths = eigen_strengths(noise, pairs.spectrum, pairs.block)
            return cls(laplacian, pairs, strengths, found.gap)

        def search(start: Tall, passes: int) -> "BothEnds":
            stop = laplacian.stop.glance(passes)
            return seen(eigen_rank(operator, noise, rng, stop, "magnitude", widths, start)[0])

        with stage("first-look"):
            if found.gap:
                stop = laplacian.stop.glance(3 * PASSES)
                ends = seen(eigenpairs(operator, found.gap, rng, stop, which="magnitude"))
            else:  # Modularity says how wide to begin, and its faint clusters give a start.
                coarse = found.fine.spectrum(laplacian.tau, widths[0])
                ends = search(found.fine.start(coarse, laplacian.tau), PASSES)
        # It looks again if there is more than the gap showed, or before it says there is nothing.
        if ends.strengths.min() > -DECISIVE if found.gap else ends.rank("magnitude").k > 1:
            return ends
        start = as_start(ends.pairs.block)
        del ends
        with stage("second-look"):
            return search(start, 2 * PASSES)

    def rank(self, which: Which) -> Rank:
        """What the positive strengths say of K, or all of them."""
        signed = self.strengths
        signals = np.abs(
            signed[np.abs(signed) > SIGNAL] if which == "magnitude" else signed[signed > SIGNAL]
        )
        if self.gap and which == "algebraic":
            return Rank(self.gap, len(signals), gap=True)
        # A block that is all signal but for its spare columns has not reached the noise.
        noise = NOISE if len(signals) < max(len(signed) - SPARE_COLUMNS, GAP_WINDOW) else ()
        return Rank.of(np.append(-np.sort(-signals), noise), cap=len(signed))

    def structure(self, rng: np.random.Generator) -> Structure:
        if self.rank("algebraic").k > 1 and self.strengths.min() > -SIGNAL:
            return Structure.ASSORTATIVE
        found = strongest(self.laplacian, self.strengths, -self.strengths[::-1], rng)
        # Layers have negative values as strong as their positive ones, and then a gap.
        both = self.rank("magnitude")
        mixed = both.gap and -self.strengths.min() > max(
            np.sort(np.abs(self.strengths))[-both.k], DECISIVE
        )
        return Structure.DISASSORTATIVE if found is Structure.ASSORTATIVE and mixed else found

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
