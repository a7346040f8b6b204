"""The steps of regularized spectral clustering, which `AutoSpectral` takes too."""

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
from dblock.linalg.rank import Rank, leading, survey
from dblock.linalg.ritz import Which
from dblock.linalg.spectra import Eigenpairs, eigenpairs
from dblock.linalg.tall import unit_rows
from dblock.runtime.job import note

EXTRA_TOLERANCE = 0.02  # The last of the extra vectors weigh little, and may be rough.


class Steps:
    """A fit under way. It alone holds the vectors, so that each step can free the last one's."""

    found: Eigenpairs
    k: int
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
        self.edges = PoissonRule.of(graph, direction=False)
        self.scale = inverse_roots(self.edges.sending, tau)
        self.laplacian = self.edges.adjacency.scaled(self.scale, self.scale)

    @cached_property
    def noise(self) -> Noise:
        return undirected_noise(self.graph, self.scale)

    def solve(self, k: int | None) -> Rank | None:
        """Find K eigenpairs. If K must be chosen, return what the spectrum showed."""
        options: dict[str, Any] = {"which": self.which, "max_passes": self.max_passes}
        if k is not None:
            self.k, self.found = k, eigenpairs(self.laplacian, k, self.rng, tol=self.tol, **options)
            return None
        found, rank = survey(self.laplacian, self.noise, self.rng, tol=self.tol, **options)
        self.k, self.found = rank.k, leading(found, rank.k)
        return rank

    def widen(self, count: int) -> None:
        """Go on from the K vectors to this many."""
        if count <= self.k:
            return
        start, tol = self.found.block, self.tol or EXTRA_TOLERANCE
        del self.found
        options: dict[str, Any] = {"which": self.which, "max_passes": self.max_passes}
        self.found = eigenpairs(self.laplacian, count, self.rng, tol=tol, start=start, **options)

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
        if refined.moved:
            note(f"Refinement moved {refined.moved:,} nodes.")

    def _weights(self) -> np.ndarray:
        """√(λ − λ′), for the first eigenvalue λ′ that is left out.

        The rows' inner products are then the positive part of L − λ′I. So k-means works on the
        normalized cut itself, and a vector fades out where a count of them would cut it off.
        """
        values = self.spectrum if self.which == "algebraic" else np.abs(self.spectrum)
        used = values[: len(self.values)]
        floor = values[min(len(used), len(values) - 1)]
        return np.sqrt(np.maximum(used - floor, 0) + 1e-6 * abs(used[0]), dtype=np.float32)
