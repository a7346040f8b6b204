"""Types of node, from whom they send to and receive from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dblock.clustering.multilevel.level import Level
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
from dblock.methods.types.rounds import agreement, working_labels
from dblock.results.levels import Levels, level_numbers, name_levels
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
        The number of types, by default chosen. In a bipartite graph it counts both sides' types.
    levels : list of int, optional
        Further cuts of the tree, as the columns ``cluster_4`` and so on. `Result.cut` gives any.
    tol, max_passes, stability, checkpoint, random_state
        As for `RegularizedSpectral`. The first two bear only on a start from singular vectors.

    Attributes
    ----------
    labels_ : array of shape (n,)
    confidence_ : array of shape (n,)
        How often further rounds group the node with the same nodes, times the margin of its best
        type in posterior probability.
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
        leaves, types, from_rounds = self._types(graph, rng)
        tree, labels = leaves.tree_around(types.labels), number_by_size(types.labels)
        confidence = types.lead  # 4. how far further rounds agree
        if from_rounds:
            confidence = types.lead * agreement(leaves, types.labels, rng)
        spectrum, rows = leaves.embedding(rng)
        fit = Fit(labels, confidence, export(rows), spectrum, tree)
        if not self.n_clusters:
            k = fit.n_clusters
            note(f"Chose K={k}: the nodes' connectivity falls into that many groups.", Topic.K)
            name_levels(tree.notable_levels(k))
        return fit

    def _refit(self, graph: Graph, rng: np.random.Generator, **inputs: Any) -> Refit:
        leaves, types, _ = self._types(graph, rng)
        sides = both_sides(number_by_size(types.labels), graph.shape[0])
        return Refit(sides, leaves.tree_around(types.labels))

    def _types(self, graph: Graph, rng: np.random.Generator) -> tuple[Leaves, Moved, bool]:
        """The finest types, the chosen ones, and whether the rounds found them."""
        graph.require_nonnegative()
        level, k = Level.of(graph), self.n_clusters
        finest = max([k or 0, *level_numbers(self.levels)])
        working = working_labels(level, k, rng)  # 1. rounds, from the degrees
        if working is None:  # 2. the finest types, and their tree
            leaves = spectral_leaves(graph, k, self._stopping, rng)
        else:
            leaves = landmark_leaves(Profiles(level, working), finest, rng)
        cut = leaves.cut(k or leaves.natural_count)  # 3. a cut, and moves
        return leaves, refined(level, cut, LAST_STEPS), working is not None
