"""Types of node, from whom they send to and receive from."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.clustering.block_model import merged
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import inherited
from dblock.clustering.multilevel.tree import Tree
from dblock.clustering.profiles.profiles import Profiles
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph
from dblock.methods.base import Estimator
from dblock.methods.fit import Fit, both_sides
from dblock.methods.refits import Refit
from dblock.methods.types.faint import spectral_leaves
from dblock.methods.types.landmarks import landmark_leaves
from dblock.methods.types.leaves import Leaves
from dblock.methods.types.likelihood import Moved, refined
from dblock.methods.types.looseness import divided, loose_clusters
from dblock.methods.types.rounds import agreement, working_labels
from dblock.methods.types.small import SmallTypes
from dblock.results.levels import Levels, level_numbers, name_levels
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.runtime.notes import Topic
from dblock.tall.export import export

LAST_STEPS = 3


@dataclass(eq=False, repr=False, kw_only=True)
class ConnectivityTypes(Estimator):
    """One label a node, for nodes that send to and receive from the same kinds of node.

    Nodes of one type need not be linked at all, as neurons of one cell type seldom are.

    Parameters
    ----------
    n_clusters : int, optional
        The number of types. By default clusters are split until their members are alike, which may
        leave thousands. In a bipartite graph it counts both sides' types.
    levels : list of int, optional
        Further cuts of the tree, as the columns ``cluster_4`` and so on. `Result.cut` gives any.
    tol, max_passes, stability, checkpoint, random_state
        As for `RegularizedSpectral`. The first two bear only on a start from singular vectors.

    Attributes
    ----------
    labels_ : array of shape (n,)
    confidence_ : array of shape (n,)
        How often further rounds group the node with the same nodes, times the margin of its best
        type in posterior probability. In a small type, the lead of its closest match there.
    embedding_ : array with a row a node
        Its profile, along the 16 leading directions of the finest types' profiles.
    result_ : Result
        Its ``cut(k)`` gives the labels at any other k, and its ``linkage`` is the tree.
    n_clusters_, n_passes_, converged_, spectrum_

    Examples
    --------
    Three layers, each of which sends only to the next:

    >>> layers = np.kron(np.eye(3, k=1), np.ones((4, 4)))
    >>> ConnectivityTypes(3).fit_predict(layers).tolist()
    [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2]
    """

    method = "types"
    uses_direction = True
    handles_components = True  # Nodes of one type need no path between them.

    levels: Levels = None

    def _fit(self, graph: Graph, rng: np.random.Generator) -> Fit:
        types = self._types(graph, rng)
        leaves, (tree, labels) = types.leaves, types.tree_and_labels(self.n_clusters)
        confidence = types.moved.lead  # 6. how far further rounds agree
        if types.from_rounds:
            with stage("divided") if types.is_divided else nullcontext():
                confidence = confidence * agreement(leaves, types.moved.labels, rng)
        if types.small:
            confidence[types.small.nodes] = types.small.confidence(labels)
        spectrum, rows = leaves.embedding(rng)
        fit = Fit(labels, confidence, export(rows), spectrum, tree)
        if not self.n_clusters:
            types.explain(fit.n_clusters, tree)
        return fit

    def _refit(self, graph: Graph, rng: np.random.Generator, **inputs: Any) -> Refit:
        tree, labels = self._types(graph, rng).tree_and_labels(self.n_clusters)
        return Refit(both_sides(labels, graph.shape[0]), tree)

    def _types(self, graph: Graph, rng: np.random.Generator) -> "_Types":
        graph.require_nonnegative()
        level, k = Level.of(graph), self.n_clusters
        finest = max([k or 0, *level_numbers(self.levels)])
        working = working_labels(level, k, rng)  # 1. rounds, from the degrees
        if working is None:  # 2. the finest clusters, and their tree
            leaves = spectral_leaves(graph, k, self._stopping, rng)
        else:
            leaves = landmark_leaves(Profiles(level, working), finest, rng)
        if working is not None and (not k or k > leaves.natural_count):
            groups = divided(leaves, leaves.cut(leaves.natural_count))  # 3. down the tree
            if not k or k > groups.max() + 1:
                with stage("divided"):  # 4. moves
                    moved = refined(level, inherited(groups, leaves.of_node), LAST_STEPS)
                is_loose = loose_clusters(level, moved.labels)  # 5. small types
                small = SmallTypes.of(level, moved.labels, is_loose) if is_loose.any() else None
                if not k or (small and k <= small.most):
                    return _Types(leaves, groups, moved, small, from_rounds=True, is_divided=True)
        groups = leaves.groups(k or leaves.natural_count)
        moved = refined(level, inherited(groups, leaves.of_node), LAST_STEPS)
        return _Types(leaves, groups, moved, None, working is not None, is_divided=False)


@dataclass(frozen=True, eq=False)
class _Types:
    leaves: Leaves
    groups: np.ndarray
    """Each leaf's cluster."""
    moved: Moved
    """Each node's."""
    small: SmallTypes | None
    from_rounds: bool
    is_divided: bool

    def tree_and_labels(self, k: int | None) -> tuple[Tree, np.ndarray]:
        if not self.small:
            labels = self.moved.labels
            return self.leaves.tree_around(labels, self.groups), number_by_size(labels)
        tree = self.small.tree(merged(self.leaves.likeness, self.groups), k or 0)
        return tree, tree.cut(k or len(tree.linkage) + 1)

    def explain(self, k: int, tree: Tree) -> None:
        note(f"Chose K={k:,}: the nodes' connectivity falls into that many groups.", Topic.K)
        if not self.small:
            name_levels(tree.notable_levels(k))
            return
        note(
            f"{len(self.small.nodes):,} nodes lay in clusters whose members were not alike, and "
            "were typed by their single partners.",
            Topic.K,
        )
        classes = self.leaves.natural_count, len(np.unique(self.groups))
        name_levels(sorted({level for level in classes if 1 < level < k}))
