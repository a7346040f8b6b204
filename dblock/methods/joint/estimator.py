"""Joint spectral clustering of many graphs on the same nodes."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dblock.clustering.components import Components, in_support
from dblock.clustering.kmeans import kmeans
from dblock.errors import InputError
from dblock.graph.cohort import COMPONENTS, Cohort, reserve_cohort
from dblock.methods.base import Estimator, settings_of
from dblock.methods.conventions import python_call
from dblock.methods.direction import check_direction
from dblock.methods.fit import Fit, fitted
from dblock.methods.fitting import Fitting
from dblock.methods.joint.design import Design
from dblock.methods.joint.differences import differences, reserve_tests
from dblock.methods.joint.scores import (
    distances_between,
    nearest_of,
    remoteness_of,
    score_matrices,
    weights_by_graph,
)
from dblock.methods.joint.squares import Sums, summed_squares
from dblock.methods.joint.study import blocks_of, described
from dblock.methods.joint.vectors import gaps, shared_vectors
from dblock.readers.cohorts import as_cohort
from dblock.readers.cohorts.groups import Groups, Names, read_groups
from dblock.runtime.job import current_job, note
from dblock.runtime.seeds import draw_seed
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
        Whether to replace each weight w by log(1 + w / median), with its own graph's median. By
        default, under a heavy tail.
    fdr : float
        The false discovery rate of ``differences_``. With 1 it lists all that vary.
    group_column, subject_column : str, optional
        Columns of ``groups``. By default, those with names such as group and subject.
    contrast : two names, optional
        The only two groups to test. An effect is then log₂ of the first's mean over the second's.
    adjust : names, optional
        Columns of ``groups`` to hold fixed, such as ``"sex,age"``.
    blocks : str, optional
        A node column, whose values are tested in pairs in place of the clusters.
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
    contrast: Names = None
    adjust: Names = None
    blocks: str | None = None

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
        settings = settings_of(self._changed())
        command = python_call(type(self).__name__, settings, graphs, {"groups": groups}, options)
        with Fitting.start(self.random_state) as fitting:
            cohort = as_cohort(graphs, **options)
            self._check(cohort)
            self._reserve(cohort, self.n_clusters or 1)
            columns = self.group_column, self.subject_column, self.contrast, self.adjust
            if groups is None and (self.contrast or self.adjust or self.blocks):
                raise InputError("--contrast, --adjust and --blocks need --groups FILE.")
            grouping = None if groups is None else read_groups(groups, cohort, *columns)
            passes_to_read = fitting.passes
            with self._checkpointed(fitting, cohort, {}):
                fit = self._fit_cohort(cohort, grouping, fitting.rng)
            result = fitting.result(
                fit,
                cohort,
                {"command": command},
                method=self.method,
                parameters=settings_of(self.get_params()),
                n_passes=(fitting.passes - passes_to_read) // len(cohort.stacks),
                inputs=origins(cohort, groups),
            )
        return self._adopt(fit, result, len(cohort.nodes))

    @property
    def graphs_(self) -> Any:
        return self.result_.details["graphs"].to_pandas()

    @property
    def differences_(self) -> Any:
        import pandas as pd

        table = self.result_.details.get("differences")
        whole = {
            pa.int64(): pd.Int64Dtype()
        }  # Beside missing values, long ids would turn to floats.
        return None if table is None else table.to_pandas(types_mapper=whole.get)

    def _fit_cohort(self, given: Cohort, groups: Groups | None, rng: np.random.Generator) -> Fit:
        if given.directed:
            check_direction(next(stack for stack in given.stacks if stack.directed))
        if design := Design.of(groups) if groups else None:
            reserve_tests(given, design, self.n_components or COMPONENTS)
        blocks, block_names = blocks_of(given.nodes, self.blocks) if self.blocks else (None, None)
        self._reserve(given, max(len(block_names or ()), self.n_clusters or 1))
        cohort, sums = given, (sizes := Sums.of(given))
        if sizes.heavy_tailed if self.tame is None else self.tame:
            if self.tame is None:
                note("The weights have a heavy tail, so their logarithms are used (--no-tame).")
            sums = Sums.of(cohort := given.tamed())
        asked, components = self.n_clusters, Components.of_cohort(cohort, self.n_clusters)
        operator, shift = summed_squares(cohort, sums, components)  # 1. the shared vectors
        pairs, k = shared_vectors(operator, shift, asked, self.n_components, rng, self._stopping)
        if asked and len(components.small):
            k = components.share_of_large(k, max(gaps(pairs), default=k))
        vectors, values = pairs.vectors.keep(), pairs.values
        spectrum, embedding = pairs.spectrum, export(vectors)
        del pairs
        self._reserve(given, asked or k + len(components.small))

        leading = vectors.columns(slice(k))  # 2. the shared clusters
        placed = in_support(leading, components.of_node, components.in_large)
        clusters = kmeans(unit_rows(leading), k, rng, placed)
        fit = Fit(clusters.labels, clusters.confidence, embedding, spectrum)
        fit = fit.with_components(components, asked)

        current_job().progress.phase("Scoring")  # 3. each graph
        scores = score_matrices(cohort, sums.scales, vectors)
        weights = weights_by_graph(given, fit.labels)
        details: dict[str, Any] = {}
        if groups and design:  # 4. the groups
            # The fourth roots of their values let the vectors that are mostly noise count for less.
            shares = np.maximum(values, 0) / abs(values[0]) + 1e-6
            vectors *= shares.astype(np.float32) ** 0.25
            # The weights are tested as given: the mean of a logarithm depends on the noise.
            tested = (
                (weights, fit.labels)
                if blocks is None
                else (weights_by_graph(given, blocks), blocks)
            )
            inputs = tested[0], vectors, tested[1], block_names, self.fdr, draw_seed(rng)
            details = differences(given, design, *inputs) | described(design, groups)
            details["fdr"] = self.fdr
            if block_names is not None:
                details["blocks"] = pa.table({"block": block_names})
        distances = distances_between(scores)  # last, in the room that the tests leave
        arrays = {"scores": scores, "distances": distances, "cluster_weights": weights}
        details |= arrays | {"block_weights": weights.mean(axis=0)}
        details["graphs"] = _graph_table(given, sizes, distances, groups, design)
        return replace(fit, details=details, attributes=fitted(**arrays))

    def _reserve(self, cohort: Cohort, k: int) -> None:
        width = min(max(self.n_components or COMPONENTS, k), len(cohort.nodes))
        reserve_cohort(len(cohort.names), width, k)

    def _check(self, cohort: Cohort) -> None:
        self._check_shared((len(cohort.nodes), len(cohort.nodes)))
        if not (
            self.n_components is None
            or (isinstance(self.n_components, Integral) and self.n_components > 0)
        ):
            raise InputError(f"n_components counts vectors from 1; it is {self.n_components!r}.")
        if not (isinstance(self.fdr, Real) and 0 < float(self.fdr) <= 1):
            raise InputError(f"--fdr is a share, such as 0.05; it is {self.fdr!r}.")
        if self.stability:
            raise InputError("A cohort has no refits. Leave stability at 0.")


def _graph_table(
    cohort: Cohort, sizes: Sums, distances: np.ndarray, groups: Groups | None, design: Design | None
) -> pa.Table:
    names, (remoteness, stands_out) = pa.array(cohort.names, pa.string()), remoteness_of(distances)
    columns: dict[str, Any] = {"graph": names}
    if groups and design:
        columns |= {"group": pa.array(groups.groups, pa.string()), "tested": design.units >= 0}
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
