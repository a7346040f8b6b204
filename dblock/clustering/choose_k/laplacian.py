"""The leading eigenpairs of the regularized Laplacian, whether or not K is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dblock.clustering.choose_k.noise import Noise, undirected_noise
from dblock.clustering.choose_k.rank import Rank, eigen_rank, has_gap
from dblock.graph.graph import Graph
from dblock.linalg.eigen.ritz import Which
from dblock.linalg.eigen.spectra import Eigenpairs, eigenpairs
from dblock.linalg.laplacians import degree_scale, undirected_adjacency
from dblock.linalg.operators import Operator
from dblock.linalg.stopping import Stopping
from dblock.resume.iteration import stage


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
    tau: float | None
    stop: Stopping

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
