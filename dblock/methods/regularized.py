"""Regularized spectral clustering: DI-SIM's algorithm, for a graph without direction."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from dblock.clustering.components import in_support
from dblock.clustering.kmeans import kmeans
from dblock.clustering.multilevel.beliefs import refine_beliefs
from dblock.clustering.multilevel.confidence import community_confidence
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import restore_emptied_clusters
from dblock.clustering.refinement import PoissonRule, refine
from dblock.errors import InputError
from dblock.graph.components import number_by_size
from dblock.graph.filtering import without_loops
from dblock.graph.graph import Graph
from dblock.graph.weights import tamed
from dblock.linalg.eigen.ritz import Which
from dblock.linalg.eigen.spectra import Eigenpairs, as_start
from dblock.linalg.laplacians import check_undirected, undirected_degrees
from dblock.methods.base import Estimator
from dblock.methods.fit import Fit
from dblock.methods.laplacian import Laplacian, unit_points
from dblock.runtime.job import note
from dblock.runtime.notes import Topic
from dblock.tall.export import export


@dataclass(eq=False, repr=False, kw_only=True)
class RegularizedSpectral(Estimator):
    """k-means on the unit rows of the leading eigenvectors of the regularized Laplacian.

    A directed graph is taken as A + Aᵀ.

    Parameters
    ----------
    n_clusters : int, optional
        By default it is read from the spectrum, up to 100.
    tau : float, optional
        Added to every degree, which keeps the vectors off small, loosely held groups. By
        default, the mean degree.
    vectors : int, optional
        How many eigenvectors to use. By default K. More are weighted by their eigenvalues, and
        help where the spectrum has no gap.
    tame : bool
        Whether to replace each weight w by log(1 + w / median).
    disassortative : bool
        Whether to take the eigenvalues of largest magnitude, and so find clusters that avoid
        themselves too.
    refine : bool
        Whether to move nodes, at the end, by a degree-corrected likelihood.
    tol : float, optional
        The solver's relative residual: by default 1e-2, or 1e-3 on a small graph.
    max_passes : int
        The most products that the solver may take before it gives up with a warning.
    stability : int
        How many times to fit again, on 90% of the edges and from other seeds.
    checkpoint : path or URL, optional
        A folder in which to save progress, and from which to resume.
    random_state : int, Generator or None

    Attributes
    ----------
    labels_ : array of shape (n,)
        From 0 by falling size, and -1 for a node that cannot be placed.
    confidence_ : array of shape (n,)
        From 0, midway between two centres, to 1, at its own. After refinement, how far the
        node's edges favour its cluster over the next.
    stability_ : array of shape (n,), or None without ``stability``
        From 0 to 1, which means that the node kept its cluster in every refit.
    embedding_ : array of shape (n, vectors)
        The eigenvectors, before their rows are scaled. Zarr-backed if memory is short.
    eigenvalues_, n_clusters_, n_passes_, converged_, result_

    Examples
    --------
    >>> two_triangles = np.kron(np.eye(2), 1 - np.eye(3))
    >>> RegularizedSpectral(2).fit_predict(two_triangles).tolist()
    [0, 0, 0, 1, 1, 1]
    """

    method = "regularized"
    revision = 2

    tau: float | None = None
    vectors: int | None = None
    tame: bool = False
    disassortative: bool = False
    refine: bool = False

    def _fit(self, graph: Graph, rng: np.random.Generator) -> Fit:
        graph.require_nonnegative()
        check_undirected(graph)
        self._check_vectors(graph)
        if self.refine or not self.n_clusters:  # The plain method takes the matrix as it is.
            graph = without_loops(graph)
        graph = tamed(graph) if self.tame else graph
        laplacian = Laplacian.of(graph, self.tau, self._stopping)  # step 1
        pairs = self._eigenpairs(laplacian, rng)  # step 2
        k, smallest = len(pairs.values), abs(pairs.values[-1])
        if self.vectors and self.vectors > k:
            start = as_start(pairs.block)
            del pairs  # The next solve needs its memory.
            pairs = laplacian.widened(start, smallest, self.vectors, self._which, rng)
        placed = in_support(pairs.vectors, graph.components(), undirected_degrees(graph))
        points = unit_points(pairs, k, self._which)  # step 3
        clusters = kmeans(points, k, rng, placed)  # step 4

        values, spectrum, embedding = pairs.values, pairs.spectrum, export(pairs.vectors)
        del pairs, points

        labels, confidence = clusters.labels, clusters.confidence
        if self.refine and self.disassortative:
            refined = refine(labels, PoissonRule.of(graph, direction=False), rng)
            labels, confidence = refined.labels, refined.confidence
        elif self.refine and k > 1:
            moved, lead = refine_beliefs(level := Level.of(graph), labels)
            kept = restore_emptied_clusters(labels, moved)
            labels = number_by_size(kept)
            confidence = community_confidence(level, labels, lead * (kept == moved))
        return Fit(labels, confidence, embedding, spectrum, attributes={"eigenvalues_": values})

    @property
    def _which(self) -> Which:
        return "magnitude" if self.disassortative else "algebraic"

    def _eigenpairs(self, laplacian: Laplacian, rng: np.random.Generator) -> Eigenpairs:
        leading = laplacian.leading(self.n_clusters, self._which, rng)
        if leading.rank:
            note(str(leading.rank), Topic.K)
        if self.disassortative:
            self._warn_if_crowded(leading.pairs.spectrum, laplacian.operator)
        elif laplacian.is_crowded(leading.pairs):
            k = leading.k
            del leading  # The next solve needs its memory.
            return laplacian.from_coarse(k, rng)
        return leading.pairs

    def _check_vectors(self, graph: Graph) -> None:
        least, most = self.n_clusters or 1, graph.shape[0]
        count = least if self.vectors is None else self.vectors
        if not (isinstance(count, Integral) and least <= count <= most):
            raise InputError(
                f"vectors must be a whole number from K to the number of nodes, {most:,}; "
                f"it is {count!r}."
            )
