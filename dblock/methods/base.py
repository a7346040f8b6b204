"""What all estimators share: a fit is one job, and ends in a `Result`."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import deepcopy
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from dblock.clustering.choose_k.rank import CAP, PASSES, singular_rank
from dblock.clustering.components import Components
from dblock.clustering.multilevel.tree import Tree
from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.cohort import Cohort
from dblock.graph.columns import beside, table_of
from dblock.graph.filtering import among
from dblock.graph.graph import Graph
from dblock.linalg.decompositions import check_solver
from dblock.linalg.eigen.spectra import warn_if_crowded
from dblock.linalg.operators import Operator
from dblock.linalg.stopping import Stopping
from dblock.methods.conventions import Conventions, conventional, python_call
from dblock.methods.refits import Refit, with_stability
from dblock.readers import as_graph
from dblock.results.bins import block_details
from dblock.results.lazy import set_aside
from dblock.results.levels import level_numbers
from dblock.results.result import Result, amended, result_panel, with_tree
from dblock.resume.checkpoints import checkpointing
from dblock.resume.fingerprints import file_fingerprint
from dblock.resume.iteration import saving_loops, stage
from dblock.runtime import html_repr
from dblock.runtime.job import current_job, job, note
from dblock.runtime.seeds import draw_seed, generator
from dblock.storage import files, places

TreeOf = Callable[[Graph, np.ndarray, np.random.Generator], Tree | None]


class Estimator(Conventions):
    """A subclass writes `_fit`, and may add to the labels file and to the result's details."""

    method: ClassVar[str]
    """The estimator's name after ``--method``."""

    revision: ClassVar[int] = 1
    """Raised when the algorithm changes, so that a fit does not resume from the earlier one."""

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
    _tree: Tree | None = None
    """Set by a `_fit` that has one, for the result to take."""
    _is_refit = False
    """Whether only the labels and the tree will be used, so that `_fit` may skip the rest."""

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
        """An estimator with those of another's parameters that it has, but for the checkpoint."""
        names = settings_of(cls().get_params()).keys() & parameters.keys()
        return cls(**{name: parameters[name] for name in names})

    def _fit(self, graph: Graph, rng: np.random.Generator) -> None:
        """Set ``labels_``, ``confidence_``, ``embedding_`` and ``spectrum_``."""
        raise NotImplementedError

    def _fit_components(
        self, graph: Graph, rng: np.random.Generator, *, is_chosen: bool = False, **inputs: Any
    ) -> None:
        """`_fit` the large components, and make clusters of the small ones.

        A K that ``is_chosen`` by the default is that of the large components alone.
        """
        if self.handles_components:
            self._fit(graph, rng, **inputs)
            return
        asked = self.n_clusters
        components = Components.of(graph, k := None if is_chosen else asked)
        large = among(graph, components.in_large) if len(components.small) else graph
        if k and len(components.small):
            self.n_clusters = components.share_of_large(k, _count_signals(large, k, rng))
        self._fit(large, rng, **inputs)
        self.n_clusters = asked
        self._add_components(graph, components, k)

    def _add_components(self, graph: Any, components: Components, k: int | None) -> None:
        before, self.labels_ = self.labels_, components.completed(self.labels_, k)
        self.confidence_ = np.where(before < 0, self.labels_ >= 0, self.confidence_)

    def _columns(self, graph: Graph) -> dict[str, np.ndarray]:
        """The labels file's columns after the ids."""
        return {"cluster": self.labels_, "confidence": self.confidence_.round(4)}

    def _sides(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        """The labels of the adjacency matrix's rows, and of its columns."""
        if graph.bipartite:
            return self.labels_[: graph.shape[0]], self.labels_[graph.shape[0] :]
        return self.labels_, self.labels_

    def _details(self) -> dict[str, Any]:
        """The method's own findings, to save and report: arrays, Arrow tables, numbers, text."""
        return {}

    @property
    def _stopping(self) -> Stopping:
        return Stopping(self.tol, self.max_passes)

    def _warn_if_crowded(self, spectrum: np.ndarray, operator: Operator) -> None:
        if self.n_clusters != 1:
            warn_if_crowded(spectrum, operator, self._stopping)

    def _run(self, data: Any, **inputs: Any) -> Self:
        """Fit, handing ``inputs`` on to `_fit`."""
        with Fitting.of(self, data, inputs) as fitting:
            fitting.fit(self, fitting.rng, **inputs)
            fitting.refit(self)
        return self


@dataclass(frozen=True)
class Fitting:
    """One call of ``fit``, which may hand the work on to another estimator."""

    graph: Graph
    rng: np.random.Generator
    command: str
    first_note: int
    first_pass: int
    inputs: dict[str, Any]
    """The user's own, such as covariates."""
    refit_seed: int

    @classmethod
    @contextmanager
    def of(cls, model: Estimator, data: Any, inputs: dict[str, Any]) -> Iterator[Self]:
        """Open the job, the graph and any checkpoint folder."""
        rng, changed = generator(model.random_state), settings_of(model._changed())
        command = python_call(type(model).__name__, changed, data, inputs)
        with unchanged_on_error(model), conventional(data) as taken, job() as running:
            running.converged, before = True, (len(running.notes), running.progress.passes)
            graph = as_graph(taken).for_fitting()
            _ = graph.nodes  # Long ids take room to read, and there is most of it now.
            k = 1 if model.n_clusters is None else model.n_clusters
            check_solver(k, graph.shape, model.tol, model.max_passes, "K (-k, n_clusters)")
            if not (isinstance(model.stability, Integral) and model.stability >= 0):
                raise InputError(
                    f"--stability is a number of refits, such as 10; it is {model.stability!r}."
                )
            given = {name: value for name, value in inputs.items() if value is not None}
            with checkpointed(model, graph, rng, inputs):
                yield cls(graph, rng, command, *before, given, draw_seed(deepcopy(rng)))

    def fit(self, model: Estimator, rng: np.random.Generator, **inputs: Any) -> None:
        model._fit_components(self.graph, rng, **inputs)
        self.finish(model)

    def finish(self, model: Estimator) -> None:
        """Give a model that has its labels the attributes that all fitted models have."""
        graph, running = self.graph, current_job()
        tree = vars(model).pop("_tree", None)
        rows, columns = model._sides(graph)
        model.n_clusters_ = k = int(max(rows.max(), columns.max())) + 1
        if k < (model.n_clusters or 1):
            note(f"The nodes fall into only {k} distinct clusters, not {model.n_clusters}.")
        details = block_details(graph, rows, columns, k, uses_direction=model.uses_direction)
        details |= model._details()
        model.n_passes_ = running.progress.passes - self.first_pass
        model.converged_, model.n_features_in_ = running.converged, graph.shape[1]
        found = {name: to_arrow(values) for name, values in model._columns(graph).items()}
        model.result_ = Result(
            method=model.method,
            parameters=settings_of(model.get_params()),
            graph=str(graph),
            directed=graph.directed,
            table=table_of(identities(graph) | found),
            node_columns=with_node_columns(graph).drop_columns(list(identities(graph))),
            n_clusters=k,
            embedding=model.embedding_,
            spectrum=model.spectrum_,
            n_passes=model.n_passes_,
            converged=model.converged_,
            residual=running.residual,
            notes=tuple(running.notes[self.first_note :]),
            details=details | {"command": self.command},
            inputs=places.origins(graph, *self.inputs.values()),
        )
        if tree:
            model.result_ = with_tree(
                model.result_, tree, level_numbers(model.get_params()["levels"])
            )

    def refit(self, model: Estimator, tree_of: TreeOf | None = None) -> None:
        """Add a fitted model's stability, if it was asked for.

        ``tree_of`` gives a refit a tree, if the result has one that its method did not make.
        """
        model.stability_, result = None, model.result_
        if not (model.stability and result.n_clusters):
            return

        def fit(graph: Graph, rng: np.random.Generator) -> Refit:
            twin = type(model)(**model.get_params())
            twin._is_refit = True
            twin._fit_components(graph, rng, **self.inputs)
            tree = tree_of(graph, twin.labels_, rng) if tree_of else twin._tree
            return Refit(twin._sides(graph), tree)

        model.embedding_ = set_aside(model.embedding_)
        result = model.result_ = amended(result, embedding=model.embedding_)
        model.result_ = with_stability(result, self.graph, fit, model.stability, self.refit_seed)
        model.stability_ = model.result_.table["stability"].to_numpy()


@stage("signals")
def _count_signals(graph: Graph, k: int, rng: np.random.Generator) -> int:
    """How many of k clusters the spectrum shows, which is all of them if it has no end in sight."""
    rank = singular_rank(graph, None, rng, Stopping().glance(PASSES), (min(k, CAP),))[1]
    return rank.signals if rank.signals < min(k, CAP) else k


@contextmanager
def unchanged_on_error(model: Estimator) -> Iterator[None]:
    """After an error or an interrupt, the model is as it was, and not a mix of two fits."""
    before = dict(vars(model))
    try:
        yield
    except BaseException:
        model.__dict__ = before
        raise


def checkpointed(
    model: Estimator, graph: Graph | Cohort, rng: np.random.Generator, inputs: dict[str, Any]
) -> AbstractContextManager[None]:
    if model.checkpoint is None:
        return saving_loops(None)
    if model.random_state is None:
        raise InputError("A fit can be resumed only from the same seed. Set random_state.")
    owner = settings_of(model.get_params()) | {"random_state": rng.bit_generator.state}
    del owner["stability"]  # A finished fit's checkpoint serves when refits are added to it.
    for name, value in inputs.items():
        owner[name] = file_fingerprint(value) if isinstance(value, str | os.PathLike) else value
    return checkpointing(model.checkpoint, graph, model.revision, method=model.method, **owner)


def settings_of(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters on which a result depends."""
    return {name: value for name, value in parameters.items() if name != "checkpoint"}


def identities(graph: Graph) -> dict[str, Any]:
    """The columns that say which node a row is about."""
    if not graph.bipartite:
        return {"node": graph.node_ids}
    sides = pa.array(["row", "column"]).take(np.repeat([0, 1], graph.shape))
    return {"node": graph.node_ids, "side": sides}


def with_node_columns(graph: Graph) -> pa.Table:
    """The `identities`, and then the graph's node columns."""
    return beside(table_of(identities(graph)), graph.nodes.drop_columns("node"))
