"""Regularized spectral clustering: DI-SIM's algorithm, for a graph without direction."""

import numpy as np

from dblock.clustering.fragments import touched
from dblock.clustering.kmeans import kmeans
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import regularized_laplacian
from dblock.linalg.rank import chosen_eigenpairs
from dblock.linalg.spectra import MAX_PASSES, eigenpairs
from dblock.linalg.tall import unit_rows
from dblock.methods.estimator import Estimator
from dblock.runtime.files import Location
from dblock.runtime.seeds import RandomState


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
    tol : float, optional
        The solver's relative residual: by default 1e-2, or 1e-3 on a small graph.
    max_passes : int
        The most products that the solver may take before it gives up with a warning.
    checkpoint : path or URL, optional
        A folder in which to save progress, and from which to resume.
    random_state : int, Generator or None

    Attributes
    ----------
    labels_ : array of shape (n,)
        From 0 by falling size, and -1 for a node that cannot be placed.
    confidence_ : array of shape (n,)
        From 0, midway between two centres, to 1, at its own.
    embedding_ : array of shape (n, K)
        The eigenvectors, before their rows are scaled. Zarr-backed if memory is short.
    eigenvalues_, n_clusters_, n_passes_, converged_, result_

    Examples
    --------
    >>> two_triangles = np.kron(np.eye(2), 1 - np.eye(3))
    >>> RegularizedSpectral(2).fit_predict(two_triangles).tolist()
    [0, 0, 0, 1, 1, 1]
    """

    method = "regularized"

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        tau: float | None = None,
        tol: float | None = None,
        max_passes: int = MAX_PASSES,
        checkpoint: Location | None = None,
        random_state: RandomState = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.tau = tau
        self.tol = tol
        self.max_passes = max_passes
        self.checkpoint = checkpoint
        self.random_state = random_state

    def _fit(self, graph: Graph, rng: np.random.Generator) -> None:
        laplacian, tol, passes = regularized_laplacian(graph, self.tau), self.tol, self.max_passes
        if self.n_clusters is None:
            found = chosen_eigenpairs(graph, laplacian, self.tau, rng, tol=tol, max_passes=passes)
        else:
            found = eigenpairs(laplacian, self.n_clusters, rng, tol=tol, max_passes=passes)
        placed = touched(found.vectors, graph.components(), graph.out_degrees + graph.in_degrees)
        clusters = kmeans(unit_rows(found.vectors), len(found.values), rng, placed)

        self.labels_, self.confidence_ = clusters.labels, clusters.confidence
        self.eigenvalues_, self.spectrum_ = found.values, found.spectrum
        self.embedding_ = found.vectors.export()
