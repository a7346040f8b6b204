"""What all estimators share: a fit is one job, and ends in a `Result`."""

import os
from contextlib import AbstractContextManager
from copy import copy, deepcopy
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np

from dblock.clustering.choose_k.rank import CAP, PASSES, singular_rank
from dblock.clustering.components import Components
from dblock.clustering.multilevel.tree import Tree
from dblock.errors import InputError
from dblock.graph.cohort import Cohort
from dblock.graph.filtering import among
from dblock.graph.graph import Graph
from dblock.linalg.decompositions import check_solver
from dblock.linalg.eigen.spectra import warn_if_crowded
from dblock.linalg.operators import Operator
from dblock.linalg.stopping import Stopping
from dblock.methods.conventions import Conventions, conventional, python_call
from dblock.methods.fit import Fit
from dblock.methods.fitting import Fitting
from dblock.methods.refits import Refit, with_stability
from dblock.readers import as_graph
from dblock.results.bins import block_details
from dblock.results.lazy import set_aside
from dblock.results.levels import level_numbers
from dblock.results.result import Result, result_panel, with_tree
from dblock.resume.fingerprints import file_fingerprint
from dblock.resume.iteration import stage
from dblock.runtime import html_repr
from dblock.runtime.job import note
from dblock.runtime.notes import Topic
from dblock.runtime.seeds import draw_seed
from dblock.storage import files, places


class Estimator(Conventions):
    """A subclass writes `_fit`, which returns a `Fit` and leaves the estimator as it is."""

    method: ClassVar[str]
    """The estimator's name after ``--method``."""

    revision: ClassVar[int] = 1
    """Raised when the steps between its loops change, so that older checkpoints are not resumed."""

    uses_direction: ClassVar[bool] = False
    """Whether a directed graph is clustered as it is, and not as A + Aᵀ."""

    handles_components: ClassVar[bool] = False
    """Whether `_fit` takes the whole graph, and not only its large components."""

    labels_: np.ndarray
    confidence_: np.ndarray
    stability_: np.ndarray | None
    embedding_: Any
    spectrum_: np.ndarray
    n_clusters_: int
    n_passes_: int
    converged_: bool
    n_features_in_: int
    result_: Result

    def fit(self, graph: Any, y: None = None) -> Self:
        """Find the communities of anything that `dblock.as_graph` takes. ``y`` is ignored."""
        return self._run(graph)

    def fit_predict(self, graph: Any, y: None = None, **inputs: Any) -> np.ndarray:
        """`fit`, and return ``labels_``."""
        return self.fit(graph, **inputs).labels_

    def to_frame(self) -> Any:
        """The labels beside the nodes' own ids, as a pandas frame."""
        self._require_fitted()
        return self.result_.to_frame()

    def _repr_html_(self) -> str:
        shown = {
            name: files.redact(value) if isinstance(value, str) else value
            for name, value in self.get_params().items()
        }
        name = type(self).__name__
        if not self.__sklearn_is_fitted__():
            return html_repr.panel(f"{name}, not fitted", shown)
        rows = [{"parameter": key, "value": str(value)} for key, value in shown.items()]
        return result_panel(self.result_, f"{name}, fitted", html_repr.table("Parameters", rows))

    @classmethod
    def _with_known(cls, parameters: dict[str, Any]) -> Self:
        """An estimator that takes each of the ``parameters`` that it has, except the checkpoint."""
        names = settings_of(cls().get_params()).keys() & parameters.keys()
        return cls(**{name: parameters[name] for name in names})

    def _fit(self, graph: Graph, rng: np.random.Generator) -> Fit:
        raise NotImplementedError

    def _fit_components(
        self, graph: Graph, rng: np.random.Generator, *, is_chosen: bool = False, **inputs: Any
    ) -> Fit:
        """`_fit` the large components, and make clusters of the small ones.

        A K that ``is_chosen`` by the default is that of the large components alone.
        """
        if self.handles_components:
            return self._fit(graph, rng, **inputs)
        components, model = Components.of(graph, k := None if is_chosen else self.n_clusters), self
        large = among(graph, components.in_large) if len(components.small) else graph
        if k and len(components.small):
            share = components.share_of_large(k, _count_signals(large, k, rng))
            model = copy(self).set_params(n_clusters=share)
        return self._with_components(model._fit(large, rng, **inputs), graph, components, k)

    def _with_components(
        self, fit: Fit, graph: Graph, components: Components, k: int | None
    ) -> Fit:
        return fit.with_components(components, k)

    def _refit(self, graph: Graph, rng: np.random.Generator, **inputs: Any) -> Refit:
        """Only the labels and the tree, which a method may have a quicker way to."""
        fit = self._fit_components(graph, rng, **inputs)
        return Refit(fit.sides(graph.shape[0]), fit.tree)

    def _tree_over(
        self, graph: Graph, labels: np.ndarray, rng: np.random.Generator, weights: Any = None
    ) -> Tree | None:
        """A tree for a fit that has none. ``weights`` are those between its clusters, if known."""
        return None

    @property
    def _stopping(self) -> Stopping:
        return Stopping(self.tol, self.max_passes)

    def _warn_if_crowded(self, spectrum: np.ndarray, operator: Operator) -> None:
        if self.n_clusters != 1:
            warn_if_crowded(spectrum, operator, self._stopping)

    def _run(self, data: Any, **inputs: Any) -> Self:
        """Fit, handing ``inputs`` on to `_fit`. After an error the estimator is as it was."""
        command = python_call(type(self).__name__, settings_of(self._changed()), data, inputs)
        levels = level_numbers(getattr(self, "levels", None))
        with conventional(data) as matrix, Fitting.start(self.random_state) as fitting:
            graph, rng = as_graph(matrix).for_fitting(), fitting.rng
            _ = graph.nodes  # Long ids take room to read, and there is most of it now.
            self._check_shared(graph.shape)
            with self._checkpointed(fitting, graph, inputs):
                inputs = {name: value for name, value in inputs.items() if value is not None}
                refit_seed = draw_seed(deepcopy(rng))
                fit = self._fit_components(graph, rng, **inputs)
                if self.stability:
                    fit = replace(fit, embedding=set_aside(fit.embedding))
                model = fit.estimator or self
                result = model._result(fit, fitting, graph, command, inputs)
                weights = result.details.get("block_weights")
                if tree := fit.tree or self._tree_over(graph, fit.labels, rng, weights):
                    result = with_tree(result, tree, levels)
                if self.stability and result.n_clusters:
                    refit = partial(self._refit_with_tree, model, inputs)
                    result = with_stability(result, graph, refit, self.stability, refit_seed)
        if model is not self:
            fit = replace(fit, attributes={"estimator_": model._adopt(fit, result, graph.shape[1])})
        return self._adopt(fit, result, graph.shape[1])

    def _check_shared(self, shape: tuple[int, int]) -> None:
        k = 1 if self.n_clusters is None else self.n_clusters
        check_solver(k, shape, self.tol, self.max_passes, "K (-k, n_clusters)")
        if not (isinstance(self.stability, Integral) and self.stability >= 0):
            raise InputError(
                f"--stability is a number of refits, such as 10; it is {self.stability!r}."
            )

    def _checkpointed(
        self, fitting: Fitting, graph: Graph | Cohort, inputs: dict[str, Any]
    ) -> AbstractContextManager[None]:
        owner = settings_of(self.get_params()) | {"method": self.method}
        del owner["stability"]  # A finished fit's checkpoint serves when refits are added to it.
        for name, value in inputs.items():
            is_file = self.checkpoint is not None and isinstance(value, str | os.PathLike)
            owner[name] = file_fingerprint(value) if is_file else value
        return fitting.checkpointed(self.checkpoint, graph, self.revision, **owner)

    def _result(
        self, fit: Fit, fitting: Fitting, graph: Graph, command: str, inputs: dict[str, Any]
    ) -> Result:
        if (k := fit.n_clusters) < (self.n_clusters or 1):
            note(f"The nodes fall into only {k} distinct clusters, not {self.n_clusters}.", Topic.K)
        scores = block_details(
            graph, *fit.sides(graph.shape[0]), k, uses_direction=self.uses_direction
        )
        return fitting.result(
            fit,
            graph,
            scores | {"command": command},
            method=self.method,
            parameters=settings_of(self.get_params()),
            n_passes=fitting.passes,
            inputs=places.origins(graph, *inputs.values()),
        )

    def _refit_with_tree(
        self, model: "Estimator", inputs: dict[str, Any], graph: Graph, rng: np.random.Generator
    ) -> Refit:
        refit = model._refit(graph, rng, **inputs)
        return replace(refit, tree=refit.tree or self._tree_over(graph, refit.sides[0], rng))

    def _adopt(self, fit: Fit, result: Result, n_features: int) -> Self:
        """Set the fitted attributes, all at once."""
        has_stability = "stability" in result.table.column_names
        vars(self).update(
            fit.attributes,
            labels_=fit.labels,
            confidence_=fit.confidence,
            stability_=result.table["stability"].to_numpy() if has_stability else None,
            embedding_=fit.embedding,
            spectrum_=fit.spectrum,
            n_clusters_=result.n_clusters,
            n_passes_=result.n_passes,
            converged_=result.converged,
            n_features_in_=n_features,
            result_=result,
        )
        return self


@stage("signals")
def _count_signals(graph: Graph, k: int, rng: np.random.Generator) -> int:
    """How many of k clusters the spectrum shows, which is all of them if it has no end in sight."""
    rank = singular_rank(graph, None, rng, Stopping().limited_to(PASSES), (min(k, CAP),))[1]
    return rank.signals if rank.signals < min(k, CAP) else k


def settings_of(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters on which a result depends."""
    return {name: value for name, value in parameters.items() if name != "checkpoint"}
