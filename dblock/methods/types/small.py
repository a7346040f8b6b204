"""Small types, among the nodes of loose clusters.

Such a node is described by its partners one by one, with each tight cluster as a single partner.
Average linkage on the cosines of those profiles then joins the nodes that share their partners.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dblock.clustering.block_model import merged
from dblock.clustering.multilevel.level import Level
from dblock.clustering.multilevel.moves import compacted
from dblock.clustering.multilevel.sums import heaviest
from dblock.clustering.multilevel.tree import Tree, affinity_linkage, average_merges
from dblock.clustering.profiles.profiles import Profiles, edge_counts
from dblock.clustering.profiles.rows import nearest
from dblock.runtime.job import current_job
from dblock.tall.blocks import Blocks, broadcast_sparse

ALIKE = 0.4  # the mean cosine within a type. It was chosen on FlyWire's right hemisphere.
NEIGHBOURS = 30
# Nodes are compared within batches of so many, or of so many edges, whichever is less.
BATCH_NODES, BATCH_EDGES, TASK_ROWS = 40_000, 2**22, 4096
BYTES_PER_NODE, BYTES_PER_EDGE = 100 * NEIGHBOURS, 32
FAINT = 1e-9  # What the links within a cluster weigh in the tree, beside those between clusters.


@dataclass(frozen=True, eq=False)
class SmallTypes:
    clusters: np.ndarray
    """Each node's, before the loose are split."""
    nodes: np.ndarray
    """Those of the loose clusters."""
    cosines: Any
    """Between each of them and its most similar."""
    merges: np.ndarray

    @classmethod
    def of(cls, level: Level, clusters: np.ndarray, is_loose: np.ndarray) -> Self:
        job, nodes = current_job(), np.flatnonzero(np.append(is_loose, False)[clusters])
        nodes = nodes[clusters[nodes].argsort(kind="stable")]  # Like clusters are near in number.
        edges = np.sum(edge_counts(level), axis=0)[nodes]
        job.hold(BYTES_PER_NODE * len(nodes) + BYTES_PER_EDGE * min(int(edges.sum()), BATCH_EDGES))
        job.progress.phase("Splitting loose clusters")
        profiles = Profiles(level, _with_new_labels(clusters, nodes, np.arange(len(nodes))))
        work = np.maximum(edges / BATCH_EDGES, 1 / BATCH_NODES).cumsum()
        bounds = np.searchsorted(work, np.linspace(0, work[-1], int(work[-1]) + 2)[1:-1])
        batches = [np.sort(batch) for batch in np.split(nodes, bounds) if len(batch)]
        cosines = sparse.block_diag([_cosines(profiles.take(batch)) for batch in batches], "csr")
        return cls(clusters, np.concatenate(batches), cosines, average_merges(cosines))

    @property
    def most(self) -> int:
        """The number of types if every loose node is one."""
        return (
            int(_with_new_labels(self.clusters, self.nodes, np.arange(len(self.nodes))).max()) + 1
        )

    def tree(self, likeness: Any, least: int) -> Tree:
        """Its leaves are the types, or ``least`` finer ones. ``likeness`` links the clusters."""
        count = np.clip(self.most - least, 0, np.count_nonzero(self.merges[:, 2] >= ALIKE))
        ends, n = tuple(self.merges[:count, :2].astype(int).T), len(self.nodes)
        pieces = connected_components(sparse.coo_array((np.ones(count), ends), (n, n)))[1]
        types = _with_new_labels(self.clusters, self.nodes, pieces)
        placed, k = types >= 0, int(types.max()) + 1
        members = sparse.coo_array((np.ones(placed.sum()), (types[placed], self.clusters[placed])))
        members.sum_duplicates()
        parents = members.col[heaviest(members.row, members.data)]

        links, sizes = merged(self.cosines, types[self.nodes]).tocoo(), members.sum(axis=1)
        within = sparse.coo_array((links.data, links.coords), (k, k)) + sparse.diags_array(sizes)
        heads = heaviest(parents, sizes)  # A cluster's largest type has its links to the others.
        between = likeness[parents[heads]][:, parents[heads]].tocoo()
        between = sparse.coo_array((between.data, (heads[between.row], heads[between.col])), (k, k))
        return Tree(types, affinity_linkage((between + FAINT * within).tocsr(), compacted(parents)))

    def confidence(self, labels: np.ndarray) -> np.ndarray:
        """For each of the ``nodes``, the lead of its closest match in its type over any outside."""
        links, types = self.cosines.tocoo(), labels[self.nodes]
        best = np.array([[0], [ALIKE]]) * np.ones(len(types))
        np.maximum.at(best, (1 * (types[links.row] == types[links.col]), links.row), links.data)
        return (1 - best[0] / best[1]).clip(0)


def _with_new_labels(clusters: np.ndarray, nodes: np.ndarray, new: np.ndarray) -> np.ndarray:
    labels = clusters.copy()
    labels[nodes] = clusters.max() + 1 + new
    return compacted(labels)


def _cosines(profiles: Any) -> Any:
    starts = range(0, n := profiles.shape[0], TASK_ROWS)
    parts = Blocks(list(starts)).collect(_most_similar, broadcast_sparse(profiles))
    others, cosines = map(np.vstack, zip(*parts, strict=True))
    rows = np.broadcast_to(np.arange(n)[:, None], others.shape)
    kept = (others != rows) & (cosines > 0)
    links = sparse.csr_array((cosines[kept], (rows[kept], others[kept])), (n, n))
    return links.maximum(links.T)


def _most_similar(first: int, profiles: Any) -> tuple[np.ndarray, np.ndarray]:
    return nearest(profiles[first : first + TASK_ROWS], profiles, NEIGHBOURS + 1)
