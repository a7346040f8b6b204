"""Regularized spectral clustering: DI-SIM's algorithm, for a graph without direction."""

from numbers import Integral

import numpy as np

from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import check_undirected
from dblock.linalg.spectra import MAX_PASSES
from dblock.methods.estimator import Estimator
from dblock.methods.regularized_steps import Steps
from dblock.methods.taming import tamed
from dblock.runtime.files import Location
from dblock.runtime.job import note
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
    checkpoint : path or URL, optional
        A folder in which to save progress, and from which to resume.
    random_state : int, Generator or None

    Attributes
    ----------
    labels_ : array of shape (n,)
        From 0 by falling size, and -1 for a node that cannot be placed.
    confidence_ : array of shape (n,)
        From 0, midway between two centres, to 1, at its own. After refinement, the lead of the
        node's cluster over the next in posterior probability.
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

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        tau: float | None = None,
        vectors: int | None = None,
        tame: bool = False,
        disassortative: bool = False,
        refine: bool = False,
        tol: float | None = None,
        max_passes: int = MAX_PASSES,
        checkpoint: Location | None = None,
        random_state: RandomState = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.tau = tau
        self.vectors = vectors
        self.tame = tame
        self.disassortative = disassortative
        self.refine = refine
        self.tol = tol
        self.max_passes = max_passes
        self.checkpoint = checkpoint
        self.random_state = random_state

    def _fit(self, graph: Graph, rng: np.random.Generator) -> None:
        graph.require_nonnegative()
        check_undirected(graph)
        self._check_vectors(graph)
        graph = tamed(graph) if self.tame else graph
        steps = Steps(graph, self.tau, self.disassortative, rng, self.tol, self.max_passes)
        if rank := steps.solve(self.n_clusters):
            note(str(rank))
        self._finish(steps)

    def _finish(self, steps: Steps) -> None:
        steps.widen(self.vectors or steps.k)
        steps.round()
        if self.refine:
            steps.refine()
        self.labels_, self.confidence_ = steps.labels, steps.confidence
        self.eigenvalues_, self.spectrum_ = steps.values, steps.spectrum
        self.embedding_ = steps.embedding

    def _check_vectors(self, graph: Graph) -> None:
        least, most = self.n_clusters or 1, graph.shape[0]
        count = least if self.vectors is None else self.vectors
        if not (isinstance(count, Integral) and least <= count <= most):
            raise InputError(
                f"vectors must be a whole number from K to the number of nodes, {most:,}; "
                f"it is {count!r}."
            )
