"""The steps of regularized spectral clustering, which `AutoSpectral` takes too."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dblock.clustering.fragments import touched
from dblock.clustering.kmeans import kmeans
from dblock.clustering.mean_field import mean_field
from dblock.clustering.refinement import PoissonRule, refine
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import inverse_roots
from dblock.linalg.noise import Noise, undirected_noise
from dblock.linalg.operators import Diagonal
from dblock.linalg.rank import Rank, as_start, has_gap, leading, survey
from dblock.linalg.ritz import Which
from dblock.linalg.spectra import Eigenpairs, eigenpairs
from dblock.linalg.tall import unit_rows

# The extra vectors weigh little, and may be rough. A graph of one slab has passes to spare.
EXTRA_TOLERANCE, SMALL_GRAPH_TOLERANCE = 0.08, 0.02


class Steps:
    """A fit under way. It alone holds the vectors, so that each step can free the last one's."""

    found: Eigenpairs
    k: int
    gap: bool
    """Whether the spectrum drops clearly after K."""
    labels: np.ndarray
    confidence: np.ndarray
    values: np.ndarray
    spectrum: np.ndarray
    embedding: Any

    def __init__(
        self,
        graph: Graph,
        tau: float | None,
        disassortative: bool,
        rng: np.random.Generator,
        tol: float | None,
        max_passes: int,
    ) -> None:
        self.graph, self.rng, self.tol, self.max_passes = graph, rng, tol, max_passes
        self.which: Which = "magnitude" if disassortative else "algebraic"
        self.options: dict[str, Any] = {"which": self.which, "max_passes": max_passes}
        self.edges = PoissonRule.of(graph, direction=False)
        self.scale = inverse_roots(self.edges.sending, tau)
        self.laplacian = self.edges.adjacency.scaled(self.scale, self.scale)

    @cached_property
    def noise(self) -> Noise:
        return undirected_noise(self.graph, self.scale)

    def solve(self, k: int | None) -> Rank | None:
        """Find K eigenpairs. If K must be chosen, return what the spectrum showed."""
        if k is not None:
            self.k, self.found = (
                k,
                eigenpairs(self.laplacian, k, self.rng, tol=self.tol, **self.options),
            )
            self.gap = has_gap(self.found.spectrum, k)
            return None
        found, rank = survey(self.laplacian, self.noise, self.rng, tol=self.tol, **self.options)
        self.k, self.gap, self.found = rank.k, rank.gap, leading(found, rank.k)
        return rank

    def widen(self, count: int) -> None:
        """Go on from the K vectors to this many."""
        if count <= self.k:
            return
        start, last = as_start(self.found.block), abs(self.found.values[-1])
        del self.found
        # The extra values may pass through 0, where no relative residual can be met. Those of
        # L + I do not, and its tolerance is set so that residuals are relative to the K-th value.
        shift = 1.0 if self.which == "algebraic" else 0.0
        shifted = self.laplacian + Diagonal(np.full(len(start), shift), start.cuts)
        rough = SMALL_GRAPH_TOLERANCE if len(start.blocks) == 1 else EXTRA_TOLERANCE
        tol = max((self.tol or rough) * last / (last + shift + 1e-9), 1e-4)
        found = eigenpairs(shifted, count, self.rng, tol=tol, start=start, **self.options)
        self.found = replace(found, values=found.values - shift, spectrum=found.spectrum - shift)

    def round(self) -> None:
        """k-means on the unit rows."""
        vectors, self.values = self.found.vectors, self.found.values
        self.spectrum = self.found.spectrum
        del self.found
        placed = touched(vectors, self.graph.components(), self.edges.sending)
        points = vectors if vectors.width == self.k else vectors * self._weights()
        clusters = kmeans(unit_rows(points), self.k, self.rng, placed)
        self.labels, self.confidence = clusters.labels, clusters.confidence
        self.embedding = vectors.export()

    def refine(self) -> None:
        if self.which == "algebraic":
            refined = mean_field(self.labels, self.confidence, self.edges)
        else:
            refined = refine(self.labels, self.edges, self.rng)
        self.labels, self.confidence = refined.labels, refined.confidence

    def _weights(self) -> np.ndarray:
        """√(λ − λ′), for the first eigenvalue λ′ that is left out.

        The rows' inner products are then the positive part of L − λ′I. So k-means works on the
        normalized cut itself, and a vector fades out where a count of them would cut it off.
        """
        values = self.spectrum if self.which == "algebraic" else np.abs(self.spectrum)
        used = values[: len(self.values)]
        floor = values[min(len(used), len(values) - 1)]
        return np.sqrt(np.maximum(used - floor, 0) + 1e-6 * abs(used[0]), dtype=np.float32)
