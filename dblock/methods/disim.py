"""DI-SIM: co-clustering of directed and bipartite graphs (Rohe, Qin and Yu, section 1.2)."""

from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from dblock.clustering.blocks import block_sums
from dblock.clustering.choose_k.rank import singular_rank
from dblock.clustering.components import Components, in_support, side_components
from dblock.clustering.kmeans import Clusters, kmeans
from dblock.errors import InputError
from dblock.graph.components import number_by_size
from dblock.graph.graph import Graph
from dblock.linalg.eigen.spectra import SingularTriplets, singular_triplets
from dblock.linalg.laplacians import directed_laplacian
from dblock.linalg.product.adjacency import Adjacency
from dblock.methods.base import Estimator
from dblock.methods.direction import check_direction
from dblock.methods.fit import Fit
from dblock.runtime.job import note
from dblock.runtime.notes import Topic
from dblock.runtime.seeds import draw_seed, generator
from dblock.tall.array import Tall, row_norms, unit_rows
from dblock.tall.export import export


@dataclass(eq=False, repr=False, kw_only=True)
class DiSim(Estimator):
    """Cluster nodes twice: by whom they send to, and by whom they receive from.

    Parameters
    ----------
    n_clusters : int, optional
        The number of sending clusters, or of clusters of rows. By default it is read from the
        spectrum, up to 100.
    n_column_clusters : int, optional
        The number of receiving clusters. By default, the same.
    stacked : bool
        Run k-means once, on both sides together, so that a number means one cluster on both.
    tau : float, optional
        Added to every degree. By default, the mean degree.
    min_leverage : float
        Section 3.3.3's η. A node gets -1 on a side where its row of the singular vectors is no
        longer than η·√(K/n), which is η times the typical length.
    tol, max_passes, stability, checkpoint, random_state
        As for `RegularizedSpectral`.

    Attributes
    ----------
    row_labels_, column_labels_ : arrays
        The sending and the receiving clusters, with -1 for a node that has no edges on that side.
    labels_ : array of shape (n,)
        The sending clusters. For a bipartite graph, those of the rows and then of the columns.
    movement_ : array of shape (n,), or None for a bipartite graph
        Equation 2: the distance between a node's rows of the left and right singular vectors.
    block_matrix_ : array
        B̂: of the pairs from a sending to a receiving cluster, the share that have an edge.
    embedding_ : array of shape (n, 2K), or (n, K) for a bipartite graph
        The left vectors beside the right ones, or above them.
    singular_values_, confidence_, n_clusters_, n_passes_, converged_, result_

    Examples
    --------
    >>> writes_to = np.kron(np.eye(2), np.ones((3, 3)))
    >>> writes_to[2] = writes_to[3]  # Node 2 hears from one group, and writes to the other.
    >>> model = DiSim(2, stacked=True).fit(writes_to)
    >>> model.row_labels_.tolist(), model.column_labels_.tolist(), int(model.movement_.argmax())
    ([1, 1, 0, 0, 0, 0], [1, 1, 1, 0, 0, 0], 2)
    """

    method = "disim"
    revision = 2
    uses_direction = True

    n_column_clusters: int | None = None
    stacked: bool = False
    tau: float | None = None
    min_leverage: float = 0.0

    def _fit(self, graph: Graph, rng: np.random.Generator) -> Fit:
        self._check(graph)
        check_direction(graph)
        triplets, k_rows, k_columns = self._triplets(graph, rng)  # steps 1 and 2
        self._warn_if_crowded(triplets.spectrum, Adjacency.of(graph))
        rows, columns = side_components(graph)
        sending = self._placed(triplets.left, rows, graph.out_degrees, "sending")
        receiving = self._placed(triplets.right, columns, graph.in_degrees, "receiving")
        left, right = unit_rows(triplets.left), unit_rows(triplets.right)  # step 3
        if self.stacked:  # section 2.2.1
            both = kmeans(Tall.stack(left, right), k_rows, rng, np.append(sending, receiving))
            senders, receivers = _unstack(both, graph)
        else:  # Steps 4 and 5, with one seed, so that equal sides get equal labels.
            seed = draw_seed(rng)
            senders = kmeans(left, k_rows, generator(seed), sending)
            receivers = kmeans(right, k_columns, generator(seed), receiving)

        self._describe(graph, senders.labels, receivers.labels, k_rows, k_columns)
        attributes = {"singular_values_": triplets.values, "movement_": None}
        if graph.bipartite:
            labels = np.append(senders.labels, receivers.labels)
            confidence = np.append(senders.confidence, receivers.confidence)
            embedding = export(Tall.stack(triplets.left, triplets.right))
            return Fit(labels, confidence, embedding, triplets.spectrum, attributes=attributes)
        movement = row_norms(triplets.left - triplets.right)  # equation 2
        return Fit(
            senders.labels,
            _lesser_confidence(senders, receivers),
            export(triplets.left.beside(triplets.right)),
            triplets.spectrum,
            receiving=receivers.labels,
            columns={"movement": movement},
            attributes=attributes | {"movement_": movement},
        )

    def _triplets(
        self, graph: Graph, rng: np.random.Generator
    ) -> tuple[SingularTriplets, int, int]:
        """K = min(k_y, k_z) singular triplets of the Laplacian, then k_y and k_z."""
        k_rows, k_columns = self.n_clusters, self.n_column_clusters
        if k_rows is None:
            triplets, rank = singular_rank(graph, self.tau, rng, self._stopping)
            note(str(rank), Topic.K)
            return triplets.first(k_columns), rank.k, k_columns or rank.k
        laplacian, count = directed_laplacian(graph, self.tau), min(k_rows, k_columns or k_rows)
        triplets = singular_triplets(laplacian, count, rng, self._stopping)
        return triplets, k_rows, k_columns or k_rows

    def _placed(
        self, vectors: Tall, components: np.ndarray, degrees: np.ndarray, side: str
    ) -> np.ndarray:
        placed = in_support(vectors, components, degrees)
        if not self.min_leverage:
            return placed
        faint = row_norms(vectors) <= self.min_leverage * np.sqrt(vectors.width / len(vectors))
        if faint[placed].all():
            raise InputError(
                f"min_leverage={self.min_leverage:g} leaves no {side} node to cluster. "
                "A typical node has 1: try 0.5 or less."
            )
        note(f"{int(faint[placed].sum()):,} {side} nodes are under min_leverage, and get -1.")
        return placed & ~faint

    def _describe(
        self, graph: Graph, rows: np.ndarray, columns: np.ndarray, k_rows: int, k_columns: int
    ) -> None:
        counts = [np.count_nonzero(np.bincount(side[side >= 0])) for side in (rows, columns)]
        if counts != [k_rows, k_columns]:
            note("There are {} sending and {} receiving clusters with nodes.".format(*counts))
        if self.stacked and graph.directed:
            both = (rows >= 0) & (columns >= 0)
            movers = int((rows != columns)[both].sum())
            note(f"{movers:,} of {both.sum():,} nodes send and receive in different clusters.")

    def _check(self, graph: Graph) -> None:
        k, most = self.n_column_clusters, graph.shape[1]
        if k is not None and not (isinstance(k, Integral) and 1 <= k <= most):
            raise InputError(
                "The number of receiving clusters (--column-clusters, n_column_clusters) must be "
                f"a whole number from 1 to {most:,}; it is {k!r}."
            )
        if self.stacked and k not in (None, self.n_clusters):
            raise InputError(
                "stacked finds one set of clusters for both sides. Leave out either it or "
                "--column-clusters (n_column_clusters)."
            )
        if not (isinstance(self.min_leverage, Real) and self.min_leverage >= 0):
            raise InputError(f"min_leverage must be 0 or more; it is {self.min_leverage!r}.")
        graph.require_nonnegative()

    def _with_components(
        self, fit: Fit, graph: Graph, components: Components, k: int | None
    ) -> Fit:
        fit = fit.with_components(components, k)
        if fit.receiving is not None:
            receiving = components.completed(fit.receiving, self.n_column_clusters or k)
            fit = replace(
                fit,
                labels=np.where(graph.out_degrees > 0, fit.labels, -1),
                receiving=np.where(graph.in_degrees > 0, receiving, -1),
            )
        rows, columns = fit.sides(graph.shape[0])
        blocks = _block_matrix(graph, rows, columns)
        sides = {"row_labels_": rows, "column_labels_": columns, "block_matrix_": blocks}
        return replace(fit, details={"block_matrix": blocks}, attributes=fit.attributes | sides)


def _unstack(both: Clusters, graph: Graph) -> tuple[Clusters, Clusters]:
    labels, n = both.labels, graph.shape[0]
    if not graph.bipartite:  # Number by sending size. Clusters that only receive come last.
        k = int(labels.max()) + 1
        labels = number_by_size(np.concatenate([labels[:n], np.arange(k), [-1]]))[n:][labels]
    senders = replace(both, labels=labels[:n], confidence=both.confidence[:n])
    return senders, replace(both, labels=labels[n:], confidence=both.confidence[n:])


def _lesser_confidence(senders: Clusters, receivers: Clusters) -> np.ndarray:
    """Over the sides on which a node is placed."""
    sides = senders.confidence, receivers.confidence
    placed = (senders.labels >= 0) & (receivers.labels >= 0)
    return np.where(placed, np.minimum(*sides), np.maximum(*sides))


def _block_matrix(graph: Graph, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Section 2.3.2's B̂, which counts edges and not their weights."""
    edges = block_sums(graph.with_weights("binary") if graph.weighted else graph, rows, columns)
    pairs = np.outer(*(np.bincount(side[side >= 0]) for side in (rows, columns)))
    return edges.weights / np.maximum(pairs, 1)
