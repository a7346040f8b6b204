"""One call of ``fit`` or of `classify`: its job, its random numbers and its checkpoint."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.cohort import Cohort
from dblock.graph.columns import beside, table_of
from dblock.graph.graph import Graph
from dblock.methods.fit import Fit
from dblock.results.result import Result
from dblock.resume.checkpoints import checkpointing
from dblock.resume.iteration import saving_loops
from dblock.runtime.job import current_job, job
from dblock.runtime.notes import by_topic
from dblock.runtime.seeds import RandomState, generator
from dblock.storage.files import Location


@dataclass(frozen=True)
class Fitting:
    """A job may hold several of these in turn, so each knows where its notes and passes begin."""

    rng: np.random.Generator
    is_seeded: bool
    first_note: int
    first_pass: int

    @classmethod
    @contextmanager
    def start(cls, random_state: RandomState) -> Iterator[Self]:
        rng = generator(random_state)
        with job() as running:
            running.converged = True
            yield cls(rng, random_state is not None, len(running.notes), running.progress.passes)

    @property
    def passes(self) -> int:
        return current_job().progress.passes - self.first_pass

    def checkpointed(
        self, folder: Location | None, graph: Graph | Cohort, revision: int, /, **inputs: Any
    ) -> AbstractContextManager[None]:
        """Save a block's loops in ``folder``, which belongs to this graph, seed and ``inputs``."""
        if folder is None:
            return saving_loops(None)
        if not self.is_seeded:
            raise InputError("A fit can be resumed only from the same seed. Set random_state.")
        inputs["random_state"] = self.rng.bit_generator.state
        return checkpointing(folder, graph, revision, **inputs)

    def result(
        self, fit: Fit, graph: Graph | Cohort, details: dict[str, Any], **fields: Any
    ) -> Result:
        running, ids = current_job(), identities(graph)
        notes = running.notes[self.first_note :]
        labels = {name: to_arrow(values) for name, values in fit.labels_file().items()}
        if graph.grid:
            details = details | {"grid": graph.grid.facts()}
        if graph.grayordinates:
            details = details | graph.grayordinates.details()
        return Result(
            graph=str(graph),
            directed=graph.directed,
            table=table_of(ids | labels),
            node_columns=with_node_columns(graph).drop_columns(list(ids)),
            n_clusters=fit.n_clusters,
            embedding=fit.embedding,
            spectrum=fit.spectrum,
            converged=running.converged,
            residual=running.residual,
            notes=tuple(map(str, notes)),
            details=details | fit.details | by_topic(notes),
            **fields,
        )


def identities(graph: Graph | Cohort) -> dict[str, Any]:
    """The columns that say which node a row is about."""
    if not (isinstance(graph, Graph) and graph.bipartite):
        return {"node": graph.nodes["node"]}
    sides = pa.array(["row", "column"]).take(np.repeat([0, 1], graph.shape))
    return {"node": graph.node_ids, "side": sides}


def with_node_columns(graph: Graph | Cohort) -> pa.Table:
    """The `identities`, and then the graph's node columns."""
    return beside(table_of(identities(graph)), graph.nodes.drop_columns("node"))
