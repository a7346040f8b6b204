"""Covariate-assisted spectral clustering (Binkiewicz, Vogelstein and Rohe, section 2)."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from dblock.clustering.fragments import in_support
from dblock.clustering.kmeans import kmeans
from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.linalg.eigen.ritz import Which
from dblock.linalg.eigen.spectra import Eigenpairs, SingularTriplets, eigenpairs, singular_triplets
from dblock.linalg.laplacians import regularized_laplacian, undirected_degrees
from dblock.linalg.operators import LowRank
from dblock.methods.base import Estimator
from dblock.methods.casc.choice import choose
from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.methods.casc.scaling import covariate_matrix
from dblock.methods.laplacian import Laplacian
from dblock.readers.nodes.covariates import Names, read_covariates
from dblock.runtime.job import note
from dblock.tall.array import Tall, unit_rows
from dblock.tall.export import export

FORMS = ("auto", "assortative", "squared", "cca")
CRITERIA = ("balance", "wcss")


@dataclass(eq=False, repr=False, kw_only=True)
class CovariateAssisted(Estimator):
    """k-means on the leading eigenvectors of L + hXXᵀ, or of LL + hXXᵀ, for covariates X.

    A directed graph is taken as A + Aᵀ.

    Parameters
    ----------
    n_clusters : int, optional
        By default it is chosen from the graph alone.
    h : float, optional
        The weight of the covariates. By default it is tuned.
    form : {"auto", "assortative", "squared", "cca"}
        L + hXXᵀ, LL + hXXᵀ, or the singular vectors of LX. "auto" takes the first where linked
        nodes have like covariates, and the second where they have unlike ones.
    tuning : {"balance", "wcss"}
        Take the h that holds most of both the graph and the covariates, or, as in the paper,
        the one with the least within-cluster sum of squares.
    grid_size : int
        How many values of h to try. It has no bearing on the number of passes.
    covariate_columns, categorical : list of names, or of numbers from 1, optional
        The columns to use, and those whose numbers are codes and not quantities.
    scale_covariates : bool
        Whether to centre and scale numbers, centre dummies, and weight sparse counts.
    normalize_rows : bool
        Whether to scale the eigenvectors' rows to length 1 before k-means.
    tau, tol, max_passes, checkpoint, random_state
        As in `RegularizedSpectral`.

    Attributes
    ----------
    h_ : float, or None for "cca"
    form_ : str
    agreement_ : float
        How much more alike linked nodes' covariates are than shuffled ones, in deviations.
    tuning_curve_ : Arrow table, or None if h was not tuned
        A row for each h that was tried.
    labels_, confidence_, embedding_, eigenvalues_, n_clusters_, n_passes_, converged_, result_

    Examples
    --------
    Two triangles, and a node that has only its covariate to go by:

    >>> graph = np.pad(np.kron(np.eye(2), 1 - np.eye(3)), (0, 1))
    >>> CovariateAssisted(2).fit_predict(graph, covariates=list("aaabbbb")).tolist()
    [1, 1, 1, 0, 0, 0, 0]
    """

    method = "casc"

    h: float | None = None
    form: str = "auto"
    tuning: str = "balance"
    grid_size: int = 40
    covariate_columns: Names = None
    categorical: Names = None
    scale_covariates: bool = True
    normalize_rows: bool = True
    tau: float | None = None

    def fit(self, graph: Any, y: None = None, *, covariates: Any = None) -> Self:
        """Find the communities of anything that `dblock.as_graph` takes.

        ``covariates`` is a file, a pandas, Arrow or dask table, or a NumPy, SciPy or dask matrix.
        Rows are joined by node id where they have one, and else taken in the graph's order. By
        default the graph's node columns serve.
        """
        if covariates is None and y is not None:
            raise InputError("The second argument is scikit-learn's y. Say covariates=... instead.")
        self._check()
        return self._run(graph, covariates=covariates)

    def _fit(self, graph: Graph, rng: np.random.Generator, covariates: Any = None) -> None:
        laplacian, degrees = regularized_laplacian(graph, self.tau), undirected_degrees(graph)
        columns = read_covariates(covariates, graph, self.covariate_columns, self.categorical)
        x, described = covariate_matrix(columns, graph.row_cuts, self.scale_covariates)
        del columns
        k, stop = self.n_clusters or self._count(graph, rng), self._stopping
        choice = choose(laplacian, x, k, self.get_params(), rng)  # section 2.4
        self.form_, self.h_ = choice.form, choice.h
        self.agreement_, self.tuning_curve_ = choice.agreement, choice.curve

        found: Eigenpairs | SingularTriplets  # steps 1 and 2: the matrix, and its leading vectors
        if choice.form == "cca":
            found = singular_triplets(laplacian @ x, choice.rank, rng, stop)
        elif choice.form == "squared":
            matrix = laplacian @ laplacian + LowRank(x, choice.h or 0)
            found = eigenpairs(matrix, k, rng, stop.halved(), start=choice.start, squared=True)
        else:
            matrix = laplacian + LowRank(x, choice.h or 0)
            found = eigenpairs(matrix, k, rng, stop, start=choice.start)
        self.eigenvalues_, self.spectrum_ = found.values, found.spectrum
        self._warn_if_crowded(found.spectrum, laplacian)
        vectors = found.vectors if isinstance(found, Eigenpairs) else found.left.keep()
        vectors = self._with_isolated(vectors, x, degrees == 0)
        del found, choice

        # Fewer vectors than clusters need their lengths to tell the clusters apart.
        points = unit_rows(vectors) if self.normalize_rows and vectors.width == k else vectors
        # Steps 3 and 4.
        clusters = kmeans(points, k, rng, self._placed(graph, vectors, described, degrees))
        self.labels_, self.confidence_ = clusters.labels, clusters.confidence
        self.embedding_ = export(vectors)

    def _count(self, graph: Graph, rng: np.random.Generator) -> int:
        """K, from the eigenvalues of either sign that stand above the graph's noise."""
        which: Which = "algebraic" if self.form == "assortative" else "magnitude"
        leading = Laplacian.of(graph, self.tau, self._stopping).leading(None, which, rng)
        note(str(leading.rank))
        return leading.k

    def _with_isolated(self, vectors: Tall, x: CovariateMatrix, isolated: np.ndarray) -> Tall:
        """The row of a node with no edges is hxXᵀU/λ, which may be less than the solver's error."""
        if not (self.h_ and isolated.any()):
            return vectors
        values = np.where(
            self.eigenvalues_ > 1e-6 * self.eigenvalues_[0], self.eigenvalues_, np.inf
        )
        exact = x.times(self.h_ * x.inner(vectors) / values)
        return Tall.of(isolated[:, None], vectors.cuts).map(np.where, exact, vectors).keep()

    def _placed(
        self, graph: Graph, vectors: Tall, described: np.ndarray, degrees: np.ndarray
    ) -> np.ndarray:
        """The nodes that the graph's vectors touch, or that covariates reach along edges."""
        if self.h_ and described.all():
            return described
        components = graph.components()
        placed = in_support(vectors, components, degrees)
        if self.h_ == 0:
            return placed
        reached = (np.bincount(components, described) > 0)[components]
        return reached & (degrees > 0) if self.form_ == "cca" else reached | placed

    def _check(self) -> None:
        if self.form not in FORMS:
            raise InputError(f"form must be one of {', '.join(FORMS)}; it is {self.form!r}.")
        if self.tuning not in CRITERIA:
            raise InputError(f"tuning must be {' or '.join(CRITERIA)}; it is {self.tuning!r}.")
        if self.h is not None and not (isinstance(self.h, Real) and 0 <= self.h < np.inf):
            raise InputError(f"h weighs the covariates, so it must be 0 or more, not {self.h!r}.")
        if self.h is not None and self.form == "cca":
            raise InputError("The form cca has no h. Leave it out, or choose another form.")
        if not isinstance(self.grid_size, Integral) or self.grid_size < 3:
            raise InputError(f"grid_size must be a whole number from 3; it is {self.grid_size!r}.")

    def _details(self) -> dict[str, Any]:
        names = ("form", "h", "agreement", "tuning_curve")
        return {name: value for name in names if (value := getattr(self, f"{name}_")) is not None}
