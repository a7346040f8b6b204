"""Covariate-assisted spectral clustering (Binkiewicz, Vogelstein and Rohe, section 2)."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.linalg.eigen.ritz import Which
from dblock.linalg.laplacians import regularized_laplacian
from dblock.linalg.operators import Operator
from dblock.linalg.product.budget import reserve_blocks
from dblock.methods.base import Estimator
from dblock.methods.casc.alone import Clustering, graph_alone
from dblock.methods.casc.axes import axes_bytes, leading_axes
from dblock.methods.casc.covariate_matrix import CovariateMatrix
from dblock.methods.casc.paper import papers_bytes, papers_form
from dblock.methods.casc.scaling import covariate_matrix
from dblock.methods.casc.smoothing import smoothed_form
from dblock.methods.casc.strays import with_strays
from dblock.methods.casc.tuning import PROBES, agreement
from dblock.methods.casc.weighing import weighed
from dblock.methods.fit import Fit, fitted
from dblock.methods.laplacian import Laplacian
from dblock.readers.nodes.covariates import Names, read_covariates
from dblock.runtime.job import current_job, note
from dblock.runtime.notes import Topic
from dblock.tall.export import export

FORMS = ("auto", "smoothed", "assortative", "squared", "cca", "graph")
NO_CURVE = pa.table({name: np.empty(0) for name in ("h", "graph", "covariates", "balance")})
CRITERIA = ("balance", "wcss")


@dataclass(eq=False, repr=False, kw_only=True)
class CovariateAssisted(Estimator):
    """Communities by the graph and by covariates X, where those help.

    A directed graph is taken as A + Aᵀ.

    Parameters
    ----------
    n_clusters : int, optional
        By default it is chosen from the graph alone.
    h : float, optional
        The weight of the covariates in the paper's forms. By default it is tuned.
    form : {"auto", "smoothed", "assortative", "squared", "cca", "graph"}
        k-means on X smoothed over the graph, on the eigenvectors of L + hXXᵀ or of LL + hXXᵀ, or
        on the singular vectors of LX. "auto" takes a form that suits X only if it is likelier than
        what `AutoSpectral` finds without X. With ``h`` or "wcss" it is assortative or squared.
        "graph" is the graph alone.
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
    tau, tol, max_passes, stability, checkpoint, random_state
        As in `RegularizedSpectral`.

    Attributes
    ----------
    form_ : str
        The form that gave the labels, or "graph" for the graph alone.
    h_ : float
        0 for "graph" and "smoothed", which have no h, and None for "cca".
    agreement_ : float
        How much more alike linked nodes' covariates are than shuffled ones, in deviations.
    tuning_curve_ : Arrow table, or None if h was given or the form is "cca"
        A row for each h that was tried, which may be none.
    labels_, confidence_, embedding_, eigenvalues_, n_clusters_, n_passes_, converged_, result_

    Examples
    --------
    Two triangles, and a node that has only its covariate to go by:

    >>> graph = np.pad(np.kron(np.eye(2), 1 - np.eye(3)), (0, 1))
    >>> CovariateAssisted(2).fit_predict(graph, covariates=list("aaabbbb")).tolist()
    [1, 1, 1, 0, 0, 0, 0]
    """

    method = "casc"
    revision = 4
    handles_components = True  # Covariates can join what no path does.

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

    def _fit(self, graph: Graph, rng: np.random.Generator, covariates: Any = None) -> Fit:
        laplacian = regularized_laplacian(graph, self.tau)
        columns = read_covariates(covariates, graph, self.covariate_columns, self.categorical)
        is_open = self.form == "auto" and self.h is None and self.tuning == "balance"
        may_smooth = is_open or self.form in ("smoothed", "graph")
        x = covariate_matrix(columns, graph.row_cuts, self.scale_covariates, words=may_smooth)
        del columns
        # Many categories or words take much memory. If it is lacking, say so before any solve.
        paper = papers_bytes(x, self.n_clusters or 1) if is_open or not may_smooth else 0
        current_job().hold(max(paper, axes_bytes(x) if may_smooth else 0))
        if may_smooth:
            clustering, alike = self._from_graph_alone(graph, laplacian, x, rng)
            clustering = replace(
                clustering, h=clustering.h or 0.0, curve=clustering.curve or NO_CURVE
            )
        else:
            k = self.n_clusters or self._count(graph, rng)
            clustering, alike = papers_form(graph, laplacian, x, k, self.get_params(), rng)
        facts = {"form": clustering.form, "h": clustering.h, "agreement": alike}
        details = facts | {"tuning_curve": clustering.curve or None}
        return Fit(
            clustering.labels,
            clustering.confidence,
            export(clustering.embedding),
            clustering.spectrum,
            details={name: value for name, value in details.items() if value is not None},
            attributes=fitted(
                **facts, tuning_curve=clustering.curve, eigenvalues=clustering.eigenvalues
            ),
        )

    def _from_graph_alone(
        self, graph: Graph, laplacian: Operator, x: CovariateMatrix, rng: np.random.Generator
    ) -> tuple[Clustering, float]:
        """The graph goes first, so that it draws the numbers that it would without covariates."""
        alone, graph = graph_alone(graph, self.get_params(), rng)
        k, axes = self.n_clusters or max(alone.k, 1), leading_axes(x, rng)
        leaders = axes.vectors[:, : k + 1]
        reserve_blocks(laplacian, leaders.shape[1] + PROBES + 1, live=3)
        alike = agreement(laplacian, x.times(leaders).keep(), rng)
        if self.form == "graph":
            return with_strays(alone, x, axes), alike
        if self.form == "smoothed":
            return smoothed_form(graph, x, axes, alone, k, self.normalize_rows, rng), alike
        return weighed(graph, laplacian, x, axes, alone, alike, self.get_params(), rng), alike

    def _count(self, graph: Graph, rng: np.random.Generator) -> int:
        """K, from the eigenvalues of either sign that stand above the graph's noise."""
        which: Which = "algebraic" if self.form == "assortative" else "magnitude"
        leading = Laplacian.of(graph, self.tau, self._stopping).leading(None, which, rng)
        note(str(leading.rank), Topic.K)
        return leading.k

    def _check(self) -> None:
        if self.form not in FORMS:
            raise InputError(f"form must be one of {', '.join(FORMS)}; it is {self.form!r}.")
        if self.tuning not in CRITERIA:
            raise InputError(f"tuning must be {' or '.join(CRITERIA)}; it is {self.tuning!r}.")
        if self.h is not None and not (isinstance(self.h, Real) and 0 <= self.h < np.inf):
            raise InputError(f"h weighs the covariates, so it must be 0 or more, not {self.h!r}.")
        if (self.h is not None and self.form == "cca") or (
            self.h and self.form in ("smoothed", "graph")
        ):
            raise InputError(
                f"The form {self.form} has no h. Leave it out, or choose another form."
            )
        if not isinstance(self.grid_size, Integral) or self.grid_size < 3:
            raise InputError(f"grid_size must be a whole number from 3; it is {self.grid_size!r}.")
