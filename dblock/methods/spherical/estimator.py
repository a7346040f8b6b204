"""Mixtures on spherical coordinates (Sanna Passino, Heard and Rubin-Delanchy, algorithm 1)."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dblock.clustering.choose_k.elbows import elbows
from dblock.clustering.choose_k.rank import has_gap
from dblock.clustering.components import in_support, side_components
from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.linalg.decompositions import check_solver
from dblock.linalg.product.adjacency import Adjacency
from dblock.methods.base import Estimator
from dblock.methods.embedding import Positions
from dblock.methods.fit import Fit, fitted
from dblock.methods.spherical.angles import angles, combined, facing_forward
from dblock.methods.spherical.choice import ChosenMixture, ModelGrid
from dblock.methods.spherical.mixture_blocks import Memberships, fit_blocks
from dblock.resume.iteration import stage
from dblock.runtime.job import note
from dblock.runtime.notes import Topic
from dblock.tall.array import Tall
from dblock.tall.export import export

ROLES = ("both", "send", "receive")
SCREE, ELBOW = 25, 3  # As in the paper, m is the third elbow of 25 values.
SCREE_TOLERANCE = 3e-2  # The last values converge slowly, and are only noise.
SCREE_MARGIN = 5  # values beyond the largest K
TINY = 64  # Among so few nodes, arbitrary angles can fall into clusters by chance.
TIED = 1e-5  # Values are equal if they differ by less than this share of the largest.


@dataclass(frozen=True)
class _Side:
    """Some nodes that one mixture is to cluster."""

    name: str
    positions: Tall
    vectors: list[tuple[Tall, np.ndarray, np.ndarray]]
    """The orthonormal vectors behind the positions, each with its components and degrees."""

    def placed(self, count: int) -> np.ndarray:
        """The nodes on which the first ``count`` vectors have weight. A zero row has no angle."""
        masks = [
            in_support(vectors.columns(slice(count)), *rest) for vectors, *rest in self.vectors
        ]
        return np.logical_or.reduce(masks)


@dataclass(eq=False, repr=False, kw_only=True)
class SphericalMixture(Estimator):
    """A mixture model for the angles of the adjacency spectral embedding, chosen by BIC.

    Under a degree-corrected block model each community is a ray from the origin, whether or not
    its nodes favour each other. The two sides of a bipartite graph get a mixture each.

    Parameters
    ----------
    n_clusters : int, optional
        K. By default it is chosen.
    max_clusters : int
        The largest K to try.
    n_components : int, optional
        m, the number of vectors. By default it is the third elbow of the spectrum, or K if given.
    n_angles : int, optional
        d, the number of angles that are not noise. By default it is chosen, or K − 1.
    role : {"both", "send", "receive"}
        Which of their edges place the nodes of a directed graph.
    robust : bool
        Whether to allow for noisy low-degree nodes and heavy tails, and count only components
        that a valley parts. False gives the paper's algorithm.
    tol, max_passes, stability, checkpoint, random_state
        As in `RegularizedSpectral`.

    Attributes
    ----------
    probabilities_ : array of shape (n, K)
        Each cluster's posterior probability. Zarr-backed if memory is short.
    confidence_ : array of shape (n,)
        That of the node's own cluster.
    bic_ : Arrow table
        A row for each (d, K) that was fitted.
    embedding_ : array of shape (n, m), or (n, 2m) for a directed graph
    n_components_, n_angles_ : int
        m and d. For a bipartite graph, d is that of the rows.
    labels_, n_clusters_, n_passes_, converged_, result_

    Examples
    --------
    >>> two_cliques = np.kron(np.eye(2), np.ones((4, 4)))
    >>> SphericalMixture().fit_predict(two_cliques).tolist()
    [0, 0, 0, 0, 1, 1, 1, 1]
    """

    method = "spherical"
    revision = 2
    uses_direction = True

    max_clusters: int = 20
    n_components: int | None = None
    n_angles: int | None = None
    role: str = "both"
    robust: bool = True

    def _fit(self, graph: Graph, rng: np.random.Generator) -> Fit:
        self._check(graph)
        solution = self._embed(graph, rng)  # lines 1 and 2
        self._warn_if_crowded(solution.spectrum, Adjacency.of(graph))
        sizes = -np.sort(-np.abs(solution.spectrum))
        rank = max((k for k in range(len(solution.values)) if has_gap(sizes, k + 1)), default=0) + 1
        grid = ModelGrid(self.n_clusters, self.n_angles, self.max_clusters, self.robust, rank)
        fits = [self._cluster(graph, side, grid, rng) for side in self._sides_of(graph, solution)]
        choices, members = zip(*fits, strict=True)

        width = max(side.probabilities.width for side in members)
        padded = (side.probabilities.map(_padded, width) for side in members)
        bic = pa.concat_tables(choice.table for choice in choices)
        if graph.bipartite:
            sides = np.repeat(["row", "column"], [len(choice.table) for choice in choices])
            bic = bic.add_column(0, "side", pa.array(sides))
        details = {
            "bic": bic,
            "n_components": len(solution.values),
            "n_angles": choices[0].mixture.d,
            "probabilities": export(Tall.stack(*padded)),
        }
        return Fit(
            np.concatenate([side.labels for side in members]),
            np.concatenate([side.confidence for side in members]),
            export(solution.of_nodes(graph)),
            solution.spectrum,
            details=details,
            attributes=fitted(**details),
        )

    def _embed(self, graph: Graph, rng: np.random.Generator) -> Positions:
        k, most = self.n_clusters, min(graph.shape)
        least = self.n_angles + 1 if self.n_angles else k or 1
        m = self.n_components or (least if self.robust and k else None)
        count = m or min(max(SCREE, max(least, k or self.max_clusters) + SCREE_MARGIN), most)
        solve = Positions.of if m else Positions.scree
        whole = m is None and most <= max(count, TINY)
        stop = self._stopping.by_default(None if m else SCREE_TOLERANCE)
        positions = solve(graph, most if whole else count, rng, stop)
        if m is None:
            sizes = -np.sort(-np.abs(positions.values))
            bends = elbows((_above_floor(sizes) if whole else sizes)[:count], ELBOW)
            m = min(max(bends[-1], least), most)
            note(f"m={m}: the first {count} values have elbows at {', '.join(map(str, bends))}.")
        return positions.first(m)

    def _sides_of(self, graph: Graph, positions: Positions) -> list[_Side]:
        left, right = positions.scaled(positions.left), positions.scaled(positions.right)
        if not (graph.directed or graph.bipartite):
            return [_Side("", left, [(positions.left, graph.components(), graph.out_degrees)])]
        rows, columns = side_components(graph)
        sent = positions.left, rows, graph.out_degrees
        received = positions.right, columns, graph.in_degrees
        if graph.bipartite:
            return [_Side("Rows: ", left, [sent]), _Side("Columns: ", right, [received])]
        if self.role == "both":
            note("The graph is directed: a node's sending and receiving positions are added.")
            return [_Side("", combined(left, right), [sent, received])]
        return [_Side("", left, [sent]) if self.role == "send" else _Side("", right, [received])]

    def _cluster(
        self, graph: Graph, side: _Side, grid: ModelGrid, rng: np.random.Generator
    ) -> tuple[ChosenMixture, Memberships]:
        placed, positions = side.placed(side.positions.width), side.positions
        precisions = placed.astype(np.float64)
        if self.robust:  # An angle is a mean over a node's edges, so its variance is 1/degree.
            precisions *= sum(degrees for _, _, degrees in side.vectors)
            precisions /= precisions[placed].mean()
            signal = grid.rank if grid.rank > 1 and not grid.k else positions.width
            positions = facing_forward(positions, placed, signal)
        theta = angles(positions)  # line 3

        degree = len(side.vectors) * graph.adjacency.n_entries / placed.sum()
        choice = grid.choose(theta, precisions, degree, rng)  # lines 4 to 10
        d, k = choice.mixture.d, choice.mixture.k
        if len(choice.table) > 1:
            tried = len(choice.table)
            note(f"{side.name}Chose d={d} and K={k}, by BIC among {tried} models.", Topic.K)
        if self.n_clusters is None and k == self.max_clusters:
            cure = "Raise --max-clusters (max_clusters)."
            note(f"{side.name}That K is the largest tried. {cure}", Topic.K)

        precisions = precisions * side.placed(d + 1)
        start = choice.mixture.without_noise()
        with stage(side.name.lower().strip(": ") or "nodes"):
            return choice, fit_blocks(theta.columns(slice(d)), precisions, start)  # line 11

    def _check(self, graph: Graph) -> None:
        graph.require_nonnegative()
        if self.role not in ROLES:
            raise InputError(f"role must be one of {', '.join(ROLES)}; it is {self.role!r}.")
        if self.role != "both" and not graph.directed:
            note("The graph is not directed, so the role has no effect.")
        if not isinstance(self.max_clusters, int | np.integer) or self.max_clusters < 1:
            raise InputError(f"max_clusters must be 1 or more; it is {self.max_clusters!r}.")
        if (m := self.n_components) is not None:
            check_solver(m, graph.shape, None, 1, "n_components")
        m, d = m or min(graph.shape), self.n_angles
        if d is not None and not (isinstance(d, int | np.integer) and 1 <= d < m):
            raise InputError(f"{m:,} vectors give from 1 to {m - 1:,} angles; n_angles is {d!r}.")


def _above_floor(sizes: np.ndarray) -> np.ndarray:
    """A whole spectrum less the equal values that end it, as a clique's do.

    Any rotation of their vectors is as good as another, so the angles would be arbitrary.
    """
    above = sizes[sizes > sizes[-1] + TIED * sizes[0]]
    return above if 0 < len(above) < len(sizes) - 1 else sizes


def _padded(block: np.ndarray, width: int) -> np.ndarray:
    return np.pad(block, [(0, 0), (0, width - block.shape[1])])
