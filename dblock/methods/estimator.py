"""What all estimators share: a fit is one job, and ends in a `Result`."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa

from dblock.clustering.blocks import block_sums
from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.linalg.checkpoints import checkpointing
from dblock.linalg.decompositions import check_solver
from dblock.linalg.fingerprints import file_fingerprint
from dblock.methods.conventions import Conventions
from dblock.readers import as_graph
from dblock.results.result import Result
from dblock.runtime import files
from dblock.runtime.job import job, note
from dblock.runtime.seeds import RandomState, generator

MOST_SCORED_CLUSTERS = 1000  # Scores come from a K × K matrix in every task.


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
        with job() as running:
            first_note, first_pass = len(running.notes), running.progress.passes
            running.converged = True
            graph = as_graph(data)
            k = 1 if self.n_clusters is None else self.n_clusters
            check_solver(k, min(graph.shape), self.tol, self.max_passes, "K (-k, n_clusters)")
            with self._checkpointing(graph, rng, inputs):
                self._fit(graph, rng, **inputs)
            self.n_clusters_ = max(int(labels.max()) + 1 for labels in self._sides(graph))
            if self.n_clusters_ < k:
                note(f"The nodes fall into only {self.n_clusters_} distinct clusters, not {k}.")
            details = self._scores(graph) | self._details()
            self.n_passes_ = running.progress.passes - first_pass
            self.converged_ = running.converged
            self.n_features_in_ = graph.shape[1]
            self.result_ = Result(
                method=self.method,
                parameters=self._parameters(),
                graph=str(graph),
                table=pa.table(identities(graph) | self._columns(graph)),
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

    def _scores(self, graph: Graph) -> dict[str, Any]:
        if not 0 < self.n_clusters_ <= MOST_SCORED_CLUSTERS or graph.totals.lightest < 0:
            return {}
        rows, columns = self._sides(graph)
        sums = block_sums(graph, rows, columns, (self.n_clusters_, self.n_clusters_))
        scored = sums if rows is columns else sums.matched()
        return {
            "block_weights": sums.weights[: rows.max() + 1, : columns.max() + 1],
            "modularity": scored.modularity,
            "conductance": float(scored.conductances.mean()),
        }


def identities(graph: Graph) -> dict[str, Any]:
    """The columns that say which node a row is about."""
    if not graph.bipartite:
        return {"node": graph.node_ids}
    sides = pa.array(["row", "column"]).take(np.repeat([0, 1], graph.shape))
    return {"node": graph.node_ids, "side": sides}
