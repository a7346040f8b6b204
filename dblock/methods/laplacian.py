"""The leading eigenpairs of the regularized Laplacian, as several methods need them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dblock.clustering.choose_k.noise import Noise, undirected_noise
from dblock.clustering.choose_k.rank import Rank, eigen_rank, has_gap
from dblock.clustering.components import Components
from dblock.clustering.multilevel.fine import FineClusters
from dblock.clustering.multilevel.level import Level
from dblock.graph.filtering import without_loops
from dblock.graph.graph import Graph
from dblock.graph.weights import heavy_tailed, tamed
from dblock.linalg.eigen.ritz import Which
from dblock.linalg.eigen.spectra import Eigenpairs, eigenpairs, is_crowded
from dblock.linalg.laplacians import degree_scale, undirected_adjacency, undirected_degrees
from dblock.linalg.operators import Diagonal, Operator
from dblock.linalg.stopping import Stopping
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.tall.array import Tall, unit_rows

LIGHT_TAU = 0.2  # of the mean degree. It was chosen on real graphs, as docs/accuracy.md says.
# Vectors past K weigh little, so their tolerance is loose. On one slab, passes cost little.
EXTRA_TOLERANCE, SMALL_GRAPH_TOLERANCE = 0.08, 0.02


@dataclass(frozen=True)
class Leading:
    """K eigenpairs, and what their values show."""

    pairs: Eigenpairs
    gap: bool
    rank: Rank | None = None
    """None if K was given."""

    @property
    def k(self) -> int:
        return len(self.pairs.values)


@dataclass(frozen=True)
class Laplacian:
    """A graph's regularized Laplacian, and the noise against which its spectrum is judged."""

    graph: Graph
    tau: float
    stop: Stopping
    tamed: bool = False

    @classmethod
    def of(cls, graph: Graph, tau: float | None, stop: Stopping) -> Self:
        """By default τ is the mean degree."""
        return cls(graph, float(undirected_degrees(graph).mean()) if tau is None else tau, stop)

    @classmethod
    def for_real_graphs(
        cls, graph: Graph, tau: float | None, tame: bool | None, stop: Stopping
    ) -> Self:
        """Without loops, and by default with a light τ and with a heavy tail of weights tamed."""
        graph = without_loops(graph)
        tame = heavy_tailed(graph) if tame is None else tame
        graph = tamed(graph) if tame else graph
        if tau is None:  # It is rounded, so that the figure that is shown repeats the fit.
            degrees = undirected_degrees(graph)
            tau = float(f"{LIGHT_TAU * degrees[degrees > 0].mean():.3g}")
        return cls(graph, tau, stop, tame)

    @cached_property
    def scale(self) -> np.ndarray:
        return degree_scale(self.graph, self.tau)

    @cached_property
    def operator(self) -> Operator:
        return undirected_adjacency(self.graph).scaled(self.scale, self.scale)

    @cached_property
    def noise(self) -> Noise:
        return undirected_noise(self.graph, self.scale)

    def leading(self, k: int | None, which: Which, rng: np.random.Generator) -> Leading:
        with stage(which):
            if k is None:
                pairs, rank = eigen_rank(self.operator, self.noise, rng, self.stop, which)
                return Leading(pairs, rank.gap, rank)
            pairs = eigenpairs(self.operator, k, rng, self.stop, which=which)
        return Leading(pairs, has_gap(pairs.spectrum, k))

    def is_crowded(self, pairs: Eigenpairs) -> bool:
        return len(pairs.values) > 1 and is_crowded(pairs.spectrum, self.operator, self.stop)

    @stage("coarse-start")
    def from_coarse(self, k: int, rng: np.random.Generator) -> Eigenpairs:
        """K eigenpairs of a crowded spectrum. The coarse graph tells the slowest vectors apart."""
        note("The spectrum is too crowded for a random start, so the coarse graph gives one.")
        fine = FineClusters.of(Level.of(self.graph), Components.of(self.graph, k), k, rng)
        coarse = fine.spectrum(self.tau, k)
        # No eigenvalue lies below minus the largest, and on a grid one lies there.
        start, bottom = fine.start(coarse, self.tau), -float(coarse.values[0])
        return eigenpairs(self.operator, k, rng, self.stop, start=start, bottom=bottom)

    @stage("more-vectors")
    def widened(
        self, start: Tall, smallest: float, count: int, which: Which, rng: np.random.Generator
    ) -> Eigenpairs:
        """Go on to ``count`` pairs from the block of a solve whose last value was ``smallest``."""
        # The extra values may pass through 0, where no relative residual can be met. Those of
        # L + I do not, and its tolerance is set so that residuals are relative to the K-th value.
        shift = 1.0 if which == "algebraic" else 0.0
        shifted = self.operator + Diagonal(np.full(len(start), shift), start.cuts)
        tol = self.stop.tol or (
            SMALL_GRAPH_TOLERANCE if len(start.blocks) == 1 else EXTRA_TOLERANCE
        )
        stop = replace(self.stop, tol=max(tol * smallest / (smallest + shift + 1e-9), 1e-4))
        pairs = eigenpairs(shifted, count, rng, stop, which=which, start=start)
        return replace(pairs, values=pairs.values - shift, spectrum=pairs.spectrum - shift)


def unit_points(pairs: Eigenpairs, k: int, which: Which = "algebraic") -> Tall:
    """The rows to cluster. More than K vectors get the weights √(λ − λ′), λ′ being the next value.

    The rows' inner products are then the positive part of L − λ′I. So k-means works on the
    normalized cut itself, and a vector fades out where a count of them would cut it off.
    """
    if (count := len(pairs.values)) == k:
        return unit_rows(pairs.vectors)
    values = pairs.spectrum if which == "algebraic" else np.abs(pairs.spectrum)
    heights = np.maximum(values[:count] - values[min(count, len(values) - 1)], 0)
    return unit_rows(pairs.vectors * np.sqrt(heights + 1e-6 * abs(values[0]), dtype=np.float32))
