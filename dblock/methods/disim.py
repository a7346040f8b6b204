"""DI-SIM: co-clustering of directed and bipartite graphs (Rohe, Qin and Yu, section 1.2)."""

import numpy as np

from dblock.clustering.fragments import side_components, touched
from dblock.clustering.kmeans import kmeans
from dblock.errors import InputError
from dblock.graph.graph import Graph
from dblock.linalg.laplacians import directed_laplacian
from dblock.linalg.spectra import MAX_PASSES, singular_triplets
from dblock.linalg.tall import Tall, unit_rows
from dblock.methods.estimator import Estimator
from dblock.runtime.files import Location
from dblock.runtime.seeds import RandomState


class DiSim(Estimator):
    """Cluster nodes twice: by whom they send to, and by whom they receive from."""

    method = "disim"

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        tau: float | None = None,
        tol: float | None = None,
        max_passes: int = MAX_PASSES,
        checkpoint: Location | None = None,
        random_state: RandomState = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.tau = tau
        self.tol = tol
        self.max_passes = max_passes
        self.checkpoint = checkpoint
        self.random_state = random_state

    def _fit(self, graph: Graph, rng: np.random.Generator) -> None:
        if (k := self.n_clusters) is None:
            raise InputError("Say how many clusters to find, with -k (n_clusters).")
        laplacian = directed_laplacian(graph, self.tau)
        found = singular_triplets(laplacian, k, rng, tol=self.tol, max_passes=self.max_passes)
        rows, columns = side_components(graph)
        sending = touched(found.left, rows, graph.out_degrees)
        receiving = touched(found.right, columns, graph.in_degrees)
        senders = kmeans(unit_rows(found.left), k, rng, sending)
        receivers = kmeans(unit_rows(found.right), k, rng, receiving)

        self.row_labels_, self.column_labels_ = senders.labels, receivers.labels
        self.singular_values_, self.spectrum_ = found.values, found.spectrum
        if graph.bipartite:
            self.labels_ = np.append(senders.labels, receivers.labels)
            self.confidence_ = np.append(senders.confidence, receivers.confidence)
            self.embedding_ = Tall.stack(found.left, found.right).export()
        else:
            self.labels_ = senders.labels
            self.confidence_ = np.minimum(senders.confidence, receivers.confidence)
            self.embedding_ = found.left.beside(found.right).export()

    def _sides(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        return self.row_labels_, self.column_labels_

    def _columns(self, graph: Graph) -> dict[str, np.ndarray]:
        columns = super()._columns(graph)
        if graph.bipartite:
            return columns
        return {
            "send_cluster": columns.pop("cluster"),
            "receive_cluster": self.column_labels_,
        } | columns
