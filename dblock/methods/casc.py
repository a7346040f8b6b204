"""Covariate-assisted spectral clustering (Binkiewicz, Vogelstein and Rohe, section 2)."""

from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dblock.clustering.fragments import touched
from dblock.clustering.kmeans import kmeans
from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.linalg.design import Design
from dblock.linalg.laplacians import inverse_roots, regularized_laplacian, undirected_degrees
from dblock.linalg.noise import undirected_noise
from dblock.linalg.operators import Operator
from dblock.linalg.rank import as_start, survey
from dblock.linalg.ritz import Which
from dblock.linalg.spectra import MAX_PASSES, Eigenpairs, eigenpairs, singular_triplets
from dblock.linalg.tall import Tall, unit_rows
from dblock.methods import casc_tuning as tuning
from dblock.methods.casc_covariates import design_matrix
from dblock.methods.estimator import Estimator
from dblock.readers.covariates import Names, read_covariates
from dblock.runtime.files import Location
from dblock.runtime.job import note
from dblock.runtime.seeds import RandomState

FORMS = ("auto", "assortative", "squared", "cca")
CRITERIA = ("balance", "wcss")
SIGNIFICANT = 4  # deviations from what shuffled covariates would give
ROUGH = 3e-2  # the residual of the graph's own vectors, which only span the space for tuning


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

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        h: float | None = None,
        form: str = "auto",
        tuning: str = "balance",
        grid_size: int = 40,
        covariate_columns: Names = None,
        categorical: Names = None,
        scale_covariates: bool = True,
        normalize_rows: bool = True,
        tau: float | None = None,
        tol: float | None = None,
        max_passes: int = MAX_PASSES,
        checkpoint: Location | None = None,
        random_state: RandomState = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.h = h
        self.form = form
        self.tuning = tuning
        self.grid_size = grid_size
        self.covariate_columns = covariate_columns
        self.categorical = categorical
        self.scale_covariates = scale_covariates
        self.normalize_rows = normalize_rows
        self.tau = tau
        self.tol = tol
        self.max_passes = max_passes
        self.checkpoint = checkpoint
        self.random_state = random_state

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
        laplacian = regularized_laplacian(graph, self.tau)
        columns = read_covariates(covariates, graph, self.covariate_columns, self.categorical)
        x, described = design_matrix(columns, graph.row_cuts, self.scale_covariates)
        del columns
        k = self.n_clusters or self._count(graph, laplacian, rng)
        directions = tuning.leading_directions(x, k + 1, rng)
        self.agreement_ = tuning.agreement(laplacian, directions, rng)
        self.form_, self.h_, self.tuning_curve_ = self.form, self.h, None

        degrees = graph.out_degrees + graph.in_degrees
        if self.form == "cca":
            vectors = self._correlate(laplacian @ x, min(k, len(directions.values)), rng)
        else:
            start = self._choose(laplacian, x, directions, k, rng)
            del directions
            vectors = self._solve(laplacian, x, k, start, rng)
            vectors = self._with_isolated(vectors, x, degrees == 0)
        placed = self._placed(graph, vectors, described, degrees)
        # Fewer vectors than clusters need their lengths to tell the clusters apart.
        unit = self.normalize_rows and vectors.width == k
        clusters = kmeans(unit_rows(vectors) if unit else vectors, k, rng, placed)

        self.labels_, self.confidence_ = clusters.labels, clusters.confidence
        self.embedding_ = vectors.export()

    def _count(self, graph: Graph, laplacian: Operator, rng: np.random.Generator) -> int:
        """K, from the eigenvalues of either sign that stand above the graph's noise."""
        noise = undirected_noise(graph, inverse_roots(undirected_degrees(graph), self.tau))
        which: Which = "algebraic" if self.form == "assortative" else "magnitude"
        _, rank = survey(
            laplacian, noise, rng, which=which, tol=self.tol, max_passes=self.max_passes
        )
        note(str(rank))
        return rank.k

    def _choose(
        self,
        laplacian: Operator,
        x: Design,
        directions: tuning.Directions,
        k: int,
        rng: np.random.Generator,
    ) -> Tall | None:
        """Set the form and h. What that finds of the eigenvectors is the solver's start."""
        alone = self._choose_form(laplacian, k, rng)
        if self.h is not None:
            return None if alone is None else as_start(alone.block)
        squared = self.form_ == "squared"
        alone = alone or self._graph_alone(laplacian, k, squared, rng)
        projection = tuning.project(laplacian, x, alone.block, directions.vectors, squared)
        values = np.linalg.eigvalsh(projection.graph)[::-1]
        grid = np.geomspace(*tuning.interval(values, directions.values, k), self.grid_size)
        curve = tuning.tuning_curve(projection, grid, k)
        if self.tuning == "wcss":
            wcss = tuning.sums_of_squares(projection, grid, k, self.normalize_rows, rng)
            curve = curve.append_column("wcss", pa.array(wcss))
            best, reason = int(wcss.argmin()), "gives the least within-cluster sum of squares"
        elif abs(self.agreement_) < SIGNIFICANT:
            best, reason = 0, "is the least, since the covariates tell nothing about the graph"
        else:
            best = curve["balance"].to_numpy().argmax()
            reason = "best balances the graph and the covariates"
        self.h_, self.tuning_curve_ = float(grid[best]), curve
        note(f"h={self.h_:.4g}: from {grid[0]:.3g} to {grid[-1]:.3g}, it {reason}.")
        return as_start(projection.vectors(self.h_, alone.block.width))

    def _choose_form(
        self, laplacian: Operator, k: int, rng: np.random.Generator
    ) -> Eigenpairs | None:
        """Set the form, and hand on the graph's own vectors if it took those to choose."""
        if self.form != "auto":
            return None
        if abs(self.agreement_) >= SIGNIFICANT:
            like = self.agreement_ > 0
            self.form_ = "assortative" if like else "squared"
            note(
                f"Form: {self.form_}, since linked nodes have {'like' if like else 'unlike'} "
                f"covariates ({self.agreement_:+.0f} deviations from chance)."
            )
            return None
        alone = self._graph_alone(laplacian, k, True, rng)
        positive = (alone.values[1:] ** 3).sum() >= 0
        self.form_ = "assortative" if positive else "squared"
        note(
            f"Form: {self.form_}, by the signs of the graph's eigenvalues. Linked nodes' "
            f"covariates are as alike as by chance ({self.agreement_:+.1f} deviations)."
        )
        return None if positive and alone.values.min() < 0 else alone

    def _graph_alone(
        self, laplacian: Operator, k: int, by_magnitude: bool, rng: np.random.Generator
    ) -> Eigenpairs:
        which: Which = "magnitude" if by_magnitude else "algebraic"
        tol = max(self.tol or 0, ROUGH)
        return eigenpairs(laplacian, k, rng, which=which, tol=tol, max_passes=self.max_passes)

    def _solve(
        self, laplacian: Operator, x: Design, k: int, start: Tall | None, rng: np.random.Generator
    ) -> Tall:
        squared = self.form_ == "squared"
        operator = (laplacian @ laplacian if squared else laplacian) + x.outer(self.h_ or 0.0)
        products = max(self.max_passes // (1 + squared), 1)
        found = eigenpairs(
            operator, k, rng, tol=self.tol, max_passes=products, start=start, squared=squared
        )
        self.eigenvalues_, self.spectrum_ = found.values, found.spectrum
        return found.vectors

    def _correlate(self, product: Operator, count: int, rng: np.random.Generator) -> Tall:
        found = singular_triplets(product, count, rng, tol=self.tol, max_passes=self.max_passes)
        self.eigenvalues_, self.spectrum_ = found.values, found.spectrum
        return found.left.keep()

    def _with_isolated(self, vectors: Tall, x: Design, isolated: np.ndarray) -> Tall:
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
        placed = touched(vectors, components, degrees)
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
