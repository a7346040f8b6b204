"""What all estimators share: a fit is one job, and ends in a `Result`."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from dblock.clustering.bins import binned_adjacency
from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.graph import Graph
from dblock.linalg.checkpoints import checkpointing
from dblock.linalg.decompositions import check_solver
from dblock.linalg.fingerprints import file_fingerprint
from dblock.methods.calls import python_call
from dblock.methods.conventions import Conventions, conventional
from dblock.readers import as_graph
from dblock.results.result import Result
from dblock.results.summary import result_card
from dblock.runtime import cards, files
from dblock.runtime.job import job, note
from dblock.runtime.seeds import RandomState, generator


class Estimator(Conventions):
    """A subclass writes `_fit`, and may add to the labels file and to the result's details."""

    method: ClassVar[str]
    """The estimator's name after ``--method``."""

    n_clusters: int | None
    tol: float | None
    max_passes: int
    checkpoint: files.Location | None
    random_state: RandomState

    labels_: np.ndarray
    confidence_: np.ndarray
    embedding_: Any
    spectrum_: np.ndarray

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
            return cards.card(f"{name}, not fitted", shown)
        rows = [{"parameter": key, "value": str(value)} for key, value in shown.items()]
        return result_card(self.result_, f"{name}, fitted", cards.table("Parameters", rows))

    def _fit(self, graph: Graph, rng: np.random.Generator) -> None:
        """Set ``labels_``, ``confidence_``, ``embedding_`` and ``spectrum_``."""
        raise NotImplementedError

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

    def _run(self, data: Any, **inputs: Any) -> Self:
        """Fit, handing ``inputs`` on to `_fit`."""
        rng = generator(self.random_state)
        with self._whole_or_not_at_all(), conventional(data) as taken, job() as running:
            first_note, first_pass = len(running.notes), running.progress.passes
            running.converged = True
            graph = as_graph(taken)
            k = 1 if self.n_clusters is None else self.n_clusters
            check_solver(k, graph.shape, self.tol, self.max_passes, "K (-k, n_clusters)")
            with self._checkpointing(graph, rng, inputs):
                self._fit(graph, rng, **inputs)
            self.n_clusters_ = max(int(labels.max()) + 1 for labels in self._sides(graph))
            if self.n_clusters_ < k:
                note(f"The nodes fall into only {self.n_clusters_} distinct clusters, not {k}.")
            details = self._blocks(graph) | self._details() | {"command": self._call(data, inputs)}
            self.n_passes_ = running.progress.passes - first_pass
            self.converged_ = running.converged
            self.n_features_in_ = graph.shape[1]
            columns = {name: to_arrow(values) for name, values in self._columns(graph).items()}
            self.result_ = Result(
                method=self.method,
                parameters=self._parameters(),
                graph=str(graph),
                table=pa.table(identities(graph) | columns),
                n_clusters=self.n_clusters_,
                embedding=self.embedding_,
                spectrum=self.spectrum_,
                n_passes=self.n_passes_,
                converged=self.converged_,
                residual=running.residual,
                notes=tuple(running.notes[first_note:]),
                details=details,
            )
        return self

    @contextmanager
    def _whole_or_not_at_all(self) -> Iterator[None]:
        """After an error or an interrupt, the model is as it was, and not a mix of two fits."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            vars(self).clear()
            vars(self).update(before)
            raise

    def _call(self, data: Any, inputs: dict[str, Any]) -> str:
        changed = {name: v for name, v in self._changed().items() if name != "checkpoint"}
        return python_call(type(self).__name__, changed, data, inputs)

    def _checkpointing(
        self, graph: Graph, rng: np.random.Generator, inputs: dict[str, Any]
    ) -> AbstractContextManager[None]:
        if self.checkpoint is None:  # A fit within another carries on in that one's folder.
            return nullcontext()
        if self.random_state is None:
            raise InputError("A fit can be resumed only from the same seed. Set random_state.")
        contents = {
            name: file_fingerprint(value) if isinstance(value, str | os.PathLike) else value
            for name, value in inputs.items()
        }
        parameters = self._parameters() | {"random_state": rng.bit_generator.state}
        return checkpointing(self.checkpoint, graph, method=self.method, **parameters | contents)

    def _parameters(self) -> dict[str, Any]:
        """The parameters on which the result depends."""
        return {name: value for name, value in self.get_params().items() if name != "checkpoint"}

    def _blocks(self, graph: Graph) -> dict[str, Any]:
        """The scores, and all that a report needs of the edges, from one pass."""
        if not self.n_clusters_:
            return {}
        rows, columns = self._sides(graph)
        binned = binned_adjacency(graph, rows, columns, self.n_clusters_)
        details: dict[str, Any] = {"bin_weights": binned.weights}
        for side, bins in ("row", binned.rows), ("column", binned.columns):
            details |= {f"{side}_bins": bins.sizes, f"{side}_hubs": bins.hubs}
        if (sums := binned.blocks) is None:
            return details
        details["block_weights"] = sums.weights[: rows.max() + 1, : columns.max() + 1]
        if graph.totals.lightest >= 0:
            scored = sums if rows is columns else sums.matched()
            details["modularity"] = scored.modularity
            details["conductance"] = float(scored.conductances.mean())
        return details


def identities(graph: Graph) -> dict[str, Any]:
    """The columns that say which node a row is about."""
    if not graph.bipartite:
        return {"node": graph.node_ids}
    sides = pa.array(["row", "column"]).take(np.repeat([0, 1], graph.shape))
    return {"node": graph.node_ids, "side": sides}
