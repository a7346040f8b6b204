"""Joint spectral clustering of many graphs on the same nodes."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dblock.clustering.components import Components, in_support
from dblock.clustering.kmeans import kmeans
from dblock.errors import InputError
from dblock.graph.arrow import to_arrow
from dblock.graph.cohort import COMPONENTS, Cohort, reserve_cohort
from dblock.graph.columns import table_of
from dblock.linalg.decompositions import check_solver
from dblock.methods.base import Estimator, checkpointed, settings_of, unchanged_on_error
from dblock.methods.conventions import python_call
from dblock.methods.direction import check_direction
from dblock.methods.joint.differences import differences, reserve_tests
from dblock.methods.joint.permutations import Design
from dblock.methods.joint.scores import (
    distances_between,
    nearest_of,
    remoteness_of,
    score_matrices,
    weights_by_graph,
)
from dblock.methods.joint.squares import Sums, summed_squares
from dblock.methods.joint.vectors import gaps, shared_vectors
from dblock.readers.cohorts import as_cohort
from dblock.readers.cohorts.groups import Groups, read_groups
from dblock.results.result import Result
from dblock.runtime.job import current_job, job, note
from dblock.runtime.seeds import draw_seed, generator
from dblock.storage.places import origins
from dblock.tall.array import unit_rows
from dblock.tall.export import export


@dataclass(eq=False, repr=False, kw_only=True)
class JointSpectral(Estimator):
    """One embedding and one partition for a cohort, and how its graphs differ.

    The embedding V holds the leading eigenvectors of Σ A_g² less its diagonal, where each graph is
    scaled to a mean degree of 1. The partition is k-means of the first K vectors' unit rows.

    Parameters
    ----------
    n_clusters : int, optional
        By default at a gap in the spectrum, or else at its second elbow.
    n_components : int, optional
        The number d of vectors: by default 42, and at least K.
    tame : bool, optional
        Whether to take the square roots of the weights. By default, under a heavy tail.
    fdr : float
        The false discovery rate of ``differences_``. With 1 it lists all that vary.
    group_column, subject_column : str, optional
        Columns of ``groups``. By default, those with names such as group and subject.
    tol, max_passes, checkpoint, random_state
        As for `RegularizedSpectral`. A cohort has no ``stability``.

    Attributes
    ----------
    labels_, confidence_ : arrays of shape (n,)
        In the order of ``to_frame()``, which has the ids.
    embedding_ : array of shape (n, d)
    scores_ : array of shape (G, d, d)
        VᵀA_gV of each graph, as it was tamed and scaled.
    distances_ : array of shape (G, G)
        The Frobenius norms of the scores' differences.
    cluster_weights_ : array of shape (G, K, K)
        Each graph's own weight from one cluster to another.
    graphs_ : pandas frame
        A row a graph, in the order of those arrays: its name, its size and whether it stands out.
    differences_ : pandas frame, or None without ``groups``
        The pairs of clusters and the nodes that differ between groups.
    n_clusters_, n_passes_, converged_, spectrum_, result_

    Examples
    --------
    >>> triangles = np.kron(np.eye(2), 1 - np.eye(3))
    >>> model = JointSpectral(2).fit([triangles, 5 * triangles, triangles + np.eye(6)[::-1]])
    >>> model.labels_.tolist(), (model.distances_[0] > 1e-5).tolist()
    ([0, 0, 0, 1, 1, 1], [False, False, True])
    """

    method = "joint"
    revision = 2

    n_components: int | None = None
    tame: bool | None = None
    fdr: float = 0.05
    group_column: str | None = None
    subject_column: str | None = None

    def fit(self, graphs: Any, y: None = None, *, groups: Any = None, **options: Any) -> Self:  # type: ignore[override]
        """Fit a cohort. ``y`` is ignored.

        Parameters
        ----------
        graphs
            A list, or a dict by name, of anything that `dblock.as_graph` takes; a pattern, a folder
            or a manifest; a stack of matrices or its file; or one table of edges, with ``by``.
        groups : table or its file, dict, or list, optional
            Each graph's group, and in a table perhaps its subject.
        by : str, optional
            The table's column that names each edge's graph.
        on : str or list of str, optional
            The node columns by which to match nodes, such as ``"x,y,z"``. By default the ids.
        weights : {"raw", "binary", "log", "rank"}
            As for `Graph.with_weights`.
        **options
            Those of `dblock.as_graph`, such as ``directed=False``.
        """
        rng, inputs = generator(self.random_state), {"groups": groups}
        command = python_call(
            type(self).__name__, settings_of(self._changed()), graphs, inputs, options
        )
        with unchanged_on_error(self), job() as running:
            running.converged, first_note = True, len(running.notes)
            cohort = as_cohort(graphs, **options)
            self._check(cohort)
            self._reserve(cohort, self.n_clusters or 1)
            columns = self.group_column, self.subject_column
            found = None if groups is None else read_groups(groups, cohort, *columns)
            first_pass = running.progress.passes
            with checkpointed(self, cohort, rng, {}):
                details = self._fit_cohort(cohort, found, rng)
            self.n_passes_ = (running.progress.passes - first_pass) // len(cohort.stacks)
            self.converged_, self.n_features_in_ = running.converged, len(cohort.nodes)
            self.result_ = self._result(cohort, groups, details | {"command": command}, first_note)
        return self

    @property
    def graphs_(self) -> Any:
        return self.result_.details["graphs"].to_pandas()

    @property
    def differences_(self) -> Any:
        import pandas as pd

        found = self.result_.details.get("differences")
        whole = {pa.int64(): pd.Int64Dtype()}  # Beside gaps, long ids would turn to floats.
        return None if found is None else found.to_pandas(types_mapper=whole.get)

    def _fit_cohort(
        self, given: Cohort, groups: Groups | None, rng: np.random.Generator
    ) -> dict[str, Any]:
        if given.directed:
            check_direction(next(own for own in given.stacks if own.directed))
        if design := groups and Design.of(groups):
            reserve_tests(given, design, self.n_components or COMPONENTS)
        cohort, sums = given, (sizes := Sums.of(given))
        if sizes.heavy_tailed if self.tame is None else self.tame:
            if self.tame is None:
                note("The weights have a heavy tail, so their square roots are used (--no-tame).")
            sums = Sums.of(cohort := given.rooted())
        asked, components = self.n_clusters, Components.of_cohort(cohort, self.n_clusters)
        operator, shift = summed_squares(cohort, sums, components)  # 1. the shared vectors
        pairs, k = shared_vectors(operator, shift, asked, self.n_components, rng, self._stopping)
        if asked and len(components.small):
            k = components.share_of_large(k, max(gaps(pairs), default=k))
        vectors, values = pairs.vectors.keep(), pairs.values
        self.spectrum_, self.embedding_ = pairs.spectrum, export(vectors)
        del pairs
        self._reserve(given, asked or k + len(components.small))

        leading = vectors.columns(slice(k))  # 2. the shared clusters
        placed = in_support(leading, components.of_node, components.in_large)
        clusters = kmeans(unit_rows(leading), k, rng, placed)
        self.labels_, self.confidence_ = clusters.labels, clusters.confidence
        self._add_components(cohort, components, asked)
        self.n_clusters_, self.stability_ = int(self.labels_.max()) + 1, None

        current_job().progress.phase("Scoring")  # 3. each graph
        self.scores_ = score_matrices(cohort, sums.scales, vectors)
        weights = self.cluster_weights_ = weights_by_graph(given, self.labels_)
        details: dict[str, Any] = {}
        if design:  # 4. the groups
            # The fourth roots of their values let the vectors that are mostly noise count for less.
            shares = np.maximum(values, 0) / abs(values[0]) + 1e-6
            vectors *= shares.astype(np.float32) ** 0.25
            # The weights are tested as given: the mean of a root depends on the noise.
            details["differences"] = differences(
                given, design, weights, vectors, self.labels_, self.fdr, draw_seed(rng)
            )
            details["fdr"] = self.fdr
        self.distances_ = distances_between(self.scores_)  # last, in the room that the tests leave
        return {
            "graphs": _graph_table(given, sizes, self.distances_, groups),
            "scores": self.scores_,
            "distances": self.distances_,
            "cluster_weights": weights,
            "block_weights": weights.mean(axis=0),
        } | details

    def _reserve(self, cohort: Cohort, k: int) -> None:
        width = min(max(self.n_components or COMPONENTS, k), len(cohort.nodes))
        reserve_cohort(len(cohort.names), width, k)

    def _check(self, cohort: Cohort) -> None:
        shape = (len(cohort.nodes),) * 2
        check_solver(
            1 if self.n_clusters is None else self.n_clusters,
            shape,
            self.tol,
            self.max_passes,
            "K (-k, n_clusters)",
        )
        if not (
            self.n_components is None
            or (isinstance(self.n_components, Integral) and self.n_components > 0)
        ):
            raise InputError(f"n_components counts vectors from 1; it is {self.n_components!r}.")
        if not (isinstance(self.fdr, Real) and 0 < float(self.fdr) <= 1):
            raise InputError(f"--fdr is a share, such as 0.05; it is {self.fdr!r}.")
        if self.stability:
            raise InputError("A cohort has no refits. Leave stability at 0.")

    def _result(
        self, cohort: Cohort, groups: Any, details: dict[str, Any], first_note: int
    ) -> Result:
        found = {
            "cluster": to_arrow(self.labels_),
            "confidence": to_arrow(self.confidence_.round(4)),
        }
        return Result(
            method=self.method,
            parameters=settings_of(self.get_params()),
            graph=str(cohort),
            directed=cohort.directed,
            table=table_of({"node": cohort.nodes["node"]} | found),
            node_columns=cohort.nodes.drop_columns("node"),
            n_clusters=self.n_clusters_,
            embedding=self.embedding_,
            spectrum=self.spectrum_,
            n_passes=self.n_passes_,
            converged=self.converged_,
            residual=current_job().residual,
            notes=tuple(current_job().notes[first_note:]),
            details=details,
            inputs=origins(cohort, groups),
        )


def _graph_table(
    cohort: Cohort, sizes: Sums, distances: np.ndarray, groups: Groups | None
) -> pa.Table:
    names, (remoteness, stands_out) = pa.array(cohort.names, pa.string()), remoteness_of(distances)
    columns: dict[str, Any] = {"graph": names}
    if groups:
        columns |= {"group": pa.array(groups.groups, pa.string())}
    return pa.table(
        columns
        | {
            "nodes": sizes.linked.astype(np.int64),
            "entries": sizes.entries.round().astype(np.int64),
            "weight": sizes.weights,
            "nearest": names.take(nearest_of(distances)),
            "remoteness": remoteness.round(3),
            "stands_out": stands_out,
        }
    )
